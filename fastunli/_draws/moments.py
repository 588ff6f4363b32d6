"""Find the count, mean and scatter of a sample, which may be larger than memory."""

import functools
import itertools
import math
import sys
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import opening
from .._arrays.array import Array, is_lazy, with_gaps
from .._elementwise.threads import run_in_chunks, single_threaded
from .._kernels import sums
from .._typing import Floats
from .covariances import outer, variances
from .tables import once_each

# Draws are summed in spans, and spans are joined in rounds. Both have sizes that depend only on
# the variables, so that neither threads nor other scenarios change a scenario's bits.
_LONGEST_SPAN = 1 << 14
_MOST_SPANS = 64
_MOST_SPANS_CONVERTED = 2
_READABLE = (np.dtype(np.float64), np.dtype(np.float32))
_MOST_CONVERTED = 1 << 20  # numbers of any other type, at one time
_WORTH_SHARING = 24  # columns


class BadDraw(ValueError):
    """A draw that is not finite, or the largest draw of a variable whose variance overflows."""

    def __init__(self, scenario: tuple[int, ...], row: int, variable: int, value: float) -> None:
        super().__init__(scenario, row, variable, value)
        self.scenario, self.row, self.variable, self.value = scenario, row, variable, value

    def moved(self, origin: Sequence[int]) -> "BadDraw":
        """Shift the position by `origin`: the scenario and row where the draw's chunk begins."""
        *scenario, row = (
            int(i + j) for i, j in zip(origin, (*self.scenario, self.row), strict=True)
        )
        return BadDraw(tuple(scenario), row, self.variable, self.value)


class Moments(NamedTuple):
    """The moments of V variables.

    The arrays of a sweep have its scenario axes in front.
    """

    draws: int
    mean: Floats  # (..., V)
    residue: Floats  # what rounding took from the mean, which a join far from the origin needs
    scatter: Floats  # (..., V, V): the sums of the products of deviations from the mean

    @property
    def cov(self) -> Floats:
        """The sample covariance, or zero if there is only one draw."""
        return self.scatter / max(self.draws - 1, 1)

    def rounded_to(self, mean: Floats) -> "Moments":
        """Express the same moments with another rounding of their mean."""
        return self._replace(mean=mean, residue=(self.mean - mean) + self.residue)


def moments_of(blocks: Sequence[NDArray[Any]]) -> Moments:
    """Find the moments of blocks of shape (..., draws, columns), in one pass and with no copy."""
    shape, *others = {x.shape[:-2] for x in blocks}
    shape = np.broadcast_shapes(shape, *others) if others else shape
    draws = blocks[0].shape[-2]
    size = sum(x.shape[-1] for x in blocks)
    if len(counts := {x.shape[-2] for x in blocks}) > 1:  # the compiled code would read past one
        raise ValueError(f"draws are paired by row, but the row counts differ: {sorted(counts)}")
    if shape and any(x.dtype not in _READABLE and x.size > _MOST_CONVERTED for x in blocks):
        return _scenario_by_scenario([np.broadcast_to(x, shape + x.shape[-2:]) for x in blocks])
    # With many variables, short spans keep Ctrl-C prompt, and short rounds keep memory small.
    span = min(max((1 << 32) // size**2, sums.SHORT_BLOCK), _LONGEST_SPAN)
    most = _MOST_SPANS if all(x.dtype in _READABLE for x in blocks) else _MOST_SPANS_CONVERTED
    length = span * min(max((1 << 18) // size**2, 1), most)
    total = None
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, draws, length):
            part = _one_round([x[..., start : start + length, :] for x in blocks], shape, span)
            total = part if total is None else joined([total, part])
    assert total is not None
    require_finite(variances(total.scatter), blocks)
    return total


def moments_of_shared(blocks: Sequence[Floats], shape: tuple[int, ...]) -> Moments:
    """Find the moments of blocks, reading only once the columns that all scenarios share."""
    blocks = [once_each(x) if x.size else x for x in blocks]
    is_shared = [math.prod(x.shape[:-2]) == 1 < math.prod(shape) for x in blocks]
    flags = np.repeat(is_shared, [x.shape[-1] for x in blocks])
    if not _WORTH_SHARING <= flags.sum() < len(flags):
        return moments_of([np.broadcast_to(x, shape + x.shape[-2:]) for x in blocks])
    common = np.hstack([x.reshape(x.shape[-2:]) for x in itertools.compress(blocks, is_shared)])
    others = [x for x, shared in zip(blocks, is_shared, strict=True) if not shared]
    mean, residue = np.empty((2, *shape, len(flags)))
    scatter = np.empty((*shape, len(flags), len(flags)))
    shared, varying = np.flatnonzero(flags), np.flatnonzero(~flags)
    for columns, part in ((shared, [common]), (varying, others)):
        try:
            found = moments_of(part)
        except BadDraw as bad:
            scenario = bad.scenario or (0,) * len(shape)
            raise BadDraw(scenario, bad.row, columns[bad.variable], bad.value) from None
        mean[..., columns], residue[..., columns] = found.mean, found.residue
        scatter[..., columns[:, None], columns] = found.scatter
    common -= mean[(0,) * len(shape)][shared]
    for column, values in zip(
        varying, (x[..., i] for x in others for i in range(x.shape[-1])), strict=True
    ):
        products = (values - mean[..., column, None]) @ common
        scatter[..., column, shared] = scatter[..., shared, column] = products
    return Moments(len(common), mean, residue, scatter)


def _scenario_by_scenario(blocks: Sequence[NDArray[Any]]) -> Moments:
    parts = []
    inner = [0] * (blocks[0].ndim - 2)
    for i, scenario in enumerate(zip(*blocks, strict=True)):
        try:
            parts.append(moments_of(scenario))
        except BadDraw as bad:
            raise BadDraw((0, *bad.scenario), *bad.args[1:]).moved([i, *inner]) from None
    draws, *arrays = zip(*parts, strict=True)
    return Moments(draws[0], *map(np.array, arrays))


def _one_round(blocks: Sequence[NDArray[Any]], shape: tuple[int, ...], span: int) -> Moments:
    blocks = [x if x.dtype in _READABLE else x.astype(np.float64) for x in blocks]
    draws = blocks[0].shape[-2]
    formats = [(x.strides[-2], x.itemsize == 4) for x in blocks for _ in range(x.shape[-1])]
    size = len(formats)
    column = 0
    starts = range(0, draws, span)
    sources = np.empty((*shape, size), np.int64)
    for block in blocks:
        addresses = sums.addresses(block.swapaxes(-1, -2))
        sources[..., column : (column := column + block.shape[-1])] = addresses
    centres, offsets = np.zeros((2, *shape, len(starts), size))
    scatters = np.zeros((*centres.shape, size))
    given = sources, np.array(formats, np.int64), centres, offsets, scatters
    routine = sums.SCATTER.compiled

    # Holding the blocks keeps their memory valid for a helper that outlives a second Ctrl-C.
    def work(start: int, stop: int, _held: Any = blocks) -> int:
        _room, scratch = sums.scratch(size * sums.SHORT_PITCH)
        routine.ctypes(start, stop, size, draws, span, *[x.ctypes.data for x in given], scratch)
        return 0

    each = min(draws, span) * size * (0.6 + size / 30)
    run_in_chunks(work, centres.size // size, each, granule=1)
    return _joined([min(draws - start, span) for start in starts], centres, offsets, scatters)


def joined(parts: Sequence[Moments]) -> Moments:
    """Combine the moments of several samples, all of one shape, into those of their union."""
    counts, means, residues, scatters = zip(*parts, strict=True)
    stacks = np.stack(means, -2), np.stack(residues, -2), np.stack(scatters, -3)
    return _joined(counts, *stacks)


def _joined(counts: Sequence[int], means: Floats, residues: Floats, scatters: Floats) -> Moments:
    """Combine the moments of samples that lie along the axis before the variables.

    The scatter of the whole is that within the parts plus that of their means, which extends
    the pairwise update of Chan, Golub and LeVeque (1983). Means are measured from the first, so
    that no digit is lost far from the origin, and a constant stays exactly constant.
    """
    origin = means[..., 0, :]
    draws = sum(counts)
    shift, scatter = residues[..., 0, :], scatters[..., 0, :, :]
    if len(counts) > 1:
        gaps = (means - origin[..., None, :]) + residues
        weights = np.array(counts)[:, None]
        shift = np.sum(weights * gaps, axis=-2) / draws
        between = weights[..., None] * outer(gaps - shift[..., None, :])
        scatter = np.sum(scatters + between, axis=-3)
    # Knuth's two-sum gives the rounded mean, and exactly what its rounding left out.
    mean = origin + shift
    taken = mean - origin
    return Moments(draws, mean, (origin - (mean - taken)) + (shift - taken), scatter)


def require_finite(totals: Floats, blocks: Sequence[NDArray[Any]]) -> None:
    """Raise `BadDraw` for the first variable whose total, of shape (..., V), is not finite."""
    if not (are_finite := np.isfinite(totals)).all():
        *scenario, variable = np.argwhere(~are_finite)[0].tolist()
        values = [x[..., i] for x in blocks for i in range(x.shape[-1])][variable]
        values = np.broadcast_to(values, totals.shape[:-1] + values.shape[-1:])[tuple(scenario)]
        finite = np.isfinite(values)
        row = int(abs(values).argmax() if finite.all() else finite.argmin())
        raise BadDraw(tuple(scenario), row, variable, float(values[row]))


def row_means(data: Floats) -> Floats:
    """Find the mean of each row. That of a constant row is exact, so its variance is zero."""
    mean: Floats = data.sum(axis=1) / data.shape[1]
    for row in (data[:, 0] == data[:, -1]).nonzero()[0]:
        if data[row].min() == data[row].max():
            mean[row] = data[row, 0]
    return mean


_BRANCHES = 16  # the chunks that one task joins


def can_pair(arrays: Sequence[Array], inner: Sequence[int]) -> bool:
    """Say whether the chunks of Dask arrays can be paired before they are computed.

    A length that Dask does not know, as after a filter, is allowed only for the rows, and only if
    every array is filtered alike.
    """
    if not any(is_lazy(x.values) and math.isnan(x.values.size) for x in arrays):
        return True
    rows = [max(x.values.ndim - count, 0) for x, count in zip(arrays, inner, strict=True)]
    unknown = [np.flatnonzero(np.isnan(x.shape)).tolist() for x in arrays]
    if unknown != [[axis] for axis in rows]:
        return False
    return len({x.values.numblocks[axis] for x, axis in zip(arrays, rows, strict=True)}) == 1


def moments_of_any(blocks: Sequence[Any]) -> Moments | None:
    """Find the moments of NumPy or Dask blocks, which broadcast to (..., draws, columns).

    Return None if Dask arrays of unknown length turn out to have no rows.
    """
    if not all(x.size for x in blocks):  # an empty sweep
        return moments_of([np.broadcast_to(0.0, x.shape) for x in blocks])
    if not any(map(is_lazy, blocks)):
        return moments_of(blocks)
    parts = _by_chunk(blocks)
    cell = np.empty((0,) * (max(x.ndim for x in blocks) - 1), object)
    steps = {"chunk": _kept, "combine": _join, "aggregate": _join, "split_every": _BRANCHES}
    whole = _dask().reduction(parts, **steps, axis=-1, keepdims=True, dtype=object, meta=cell)
    cells = whole.compute()[..., 0]
    return _assembled(cells) if any(cells.flat) else None


def _dask() -> Any:
    return sys.modules["dask.array"]  # the user has imported it


def _by_chunk(blocks: Sequence[Any]) -> Any:
    """Make a Dask array of objects, with the moments of each chunk of scenarios and draws."""
    da = _dask()
    depth = max(x.ndim for x in blocks) - 1
    blocks = [x[(None,) * (depth + 1 - x.ndim)] for x in blocks]
    lazy = [x for x in blocks if is_lazy(x)]
    # Rows that are all cut alike pair chunk by chunk, whatever lengths Dask has been told.
    rows_pair = len(lazy) == len(blocks) and len({str(x.chunks[-2]) for x in lazy}) == 1
    chunks = [
        _finest([x.chunks[axis] for x in lazy], [x.shape[axis] for x in blocks])
        for axis in range(depth - rows_pair)
    ]
    arrays = [_cut(_checked(x, rows_pair) if is_lazy(x) else x, chunks) for x in blocks]
    return da.map_blocks(
        functools.partial(_of_chunk, [np.cumsum([0, *x]) for x in chunks[: depth - 1]]),
        *arrays,
        drop_axis=depth,
        chunks=[(1,) * max(x.numblocks[axis] for x in arrays) for axis in range(depth)],
        meta=np.empty((0,) * depth, object),
    )


def _finest(cuts: Sequence[tuple[int, ...]], lengths: Sequence[int]) -> tuple[int, ...]:
    """Cut an axis wherever any array does, and leave no chunk empty."""
    ends = {end for cut in cuts if sum(cut) > 1 for end in np.cumsum(cut).tolist()}
    return tuple(np.diff(sorted({0, max(lengths), *ends})).tolist())


def _cut(block: Any, chunks: Sequence[tuple[int, ...]]) -> Any:
    """Rechunk a block to `chunks` along the leading axes, with all columns in one chunk."""
    cuts = [(1,) if length == 1 else x for length, x in zip(block.shape, chunks, strict=False)]
    if is_lazy(block):
        return block.rechunk({**dict(enumerate(cuts)), -1: -1})
    # `dask.array.from_array` would copy the block, and so read a whole memmap.
    da = _dask()
    name = f"draws-{uuid.uuid4().hex}"
    cuts = [*cuts, block.shape[-1:]]
    places = zip(np.ndindex(*map(len, cuts)), da.core.slices_from_chunks(cuts), strict=True)
    graph = {(name, *index): block[place] for index, place in places}
    return da.Array(graph, name, cuts, meta=block)


def _checked(block: Any, any_rows: bool) -> Any:
    """Check the shape of each chunk as it is computed, since Dask takes shapes on trust."""
    claims = [*block.chunks[:-2], None if any_rows else block.chunks[-2], block.chunks[-1]]
    return block.map_blocks(functools.partial(_as_claimed, claims), meta=block._meta)


def _as_claimed(claims: list[Any], chunk: Any, block_id: tuple[int, ...] = ()) -> Any:
    values = with_gaps("a chunk", opening.array("a chunk", chunk).values)
    lengths = [
        None if actual is None else actual[i] for actual, i in zip(claims, block_id, strict=True)
    ]
    pairs = zip(lengths, values.shape, strict=False)
    if values.ndim != len(claims) or any(claim not in (None, actual) for claim, actual in pairs):
        raise ValueError(
            f"a chunk of a Dask array has the shape {values.shape}, though it claims "
            f"{tuple(lengths)}; give its true chunks, or call compute_chunk_sizes"
        )
    return values


def _cell(value: Any, ndim: int) -> NDArray[np.object_]:
    cell = np.empty((1,) * ndim, object)
    cell[(0,) * ndim] = value
    return cell


def _of_chunk(
    starts: list[NDArray[np.intp]], *blocks: Any, block_id: tuple[int, ...] = ()
) -> NDArray[np.object_]:
    """Find one chunk's moments, or its `BadDraw`. `starts` has each chunk's first scenario."""
    found: Moments | BadDraw | None = None
    try:
        with single_threaded():  # the scheduler already fills the cores
            found = moments_of(blocks) if any(x.shape[-2] for x in blocks) else None
    except BadDraw as bad:  # whose row is known only once the earlier chunks have been counted
        found = bad.moved([*(x[i] for x, i in zip(starts, block_id, strict=False)), 0])
    return _cell(found, len(block_id))


def _kept(cells: NDArray[np.object_], **_: Any) -> NDArray[np.object_]:
    return cells


def _join(cells: NDArray[np.object_], **_: Any) -> NDArray[np.object_]:
    parts = list(filter(None, cells.ravel().tolist()))
    for i, part in enumerate(parts):
        if isinstance(part, BadDraw):
            earlier = sum(x.draws for x in parts[:i])
            return _cell(part.moved([*[0] * len(part.scenario), earlier]), cells.ndim)
    return _cell(joined(parts) if parts else None, cells.ndim)


def _assembled(cells: NDArray[np.object_]) -> Moments:
    """Put the moments of the chunks of scenarios side by side."""
    if not cells.ndim:
        if not isinstance(found := cells.item(), Moments):
            raise found or ValueError("the Dask arrays have no rows; each draw needs one")
        return found
    parts = [_assembled(cells[..., i]) for i in range(cells.shape[-1])]
    draws, *arrays = zip(*parts, strict=True)
    if len(set(draws)) > 1:
        raise ValueError(
            f"the scenarios have from {min(draws)} to {max(draws)} draws, not one number"
        )
    return Moments(draws[0], *(np.concatenate(x, cells.ndim - 1) for x in arrays))
