"""The count, mean and scatter of a sample: all that the closed forms need of its draws."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._elementwise.execute import Floats
from .._elementwise.threads import run_in_chunks
from .._sums import routines
from .covariances import outer

# Draws are summed in spans, and spans are joined in rounds. Both have sizes that depend only on
# the number of variables, so that neither threads nor other scenarios change a scenario's bits.
_LONGEST_SPAN, _MOST_SPANS = 1 << 14, 16
_READABLE = (np.dtype(np.float64), np.dtype(np.float32))
_MOST_CONVERTED = 1 << 20  # numbers of any other type, at one time


class BadDraw(ValueError):
    """A draw that is not finite, or else the largest of some whose squares overflow."""

    def __init__(self, scenario: tuple[int, ...], row: int, variable: int, value: float) -> None:
        super().__init__(scenario, row, variable, value)
        self.scenario, self.row, self.variable, self.value = scenario, row, variable, value

    def moved(self, origin: Sequence[int]) -> "BadDraw":
        """Place it in a whole, within which its own array begins at this scenario and row."""
        *scenario, row = (
            int(i + j) for i, j in zip(origin, (*self.scenario, self.row), strict=True)
        )
        return BadDraw(tuple(scenario), row, self.variable, self.value)


class Moments(NamedTuple):
    """The moments of V variables. The arrays of a sweep have its scenario axes in front."""

    draws: int
    mean: Floats  # (..., V)
    residue: Floats  # what rounding took from the mean, which a join far from the origin needs
    scatter: Floats  # (..., V, V): the sums of the products of deviations from the mean

    @property
    def cov(self) -> Floats:
        """The sample covariance. That of one draw has no value, and is given as zero."""
        return self.scatter / max(self.draws - 1, 1)

    def rounded_to(self, mean: Floats) -> "Moments":
        """Express the same moments with another rounding of their mean."""
        return self._replace(mean=mean, residue=(self.mean - mean) + self.residue)


def moments_of(blocks: Sequence[NDArray[Any]]) -> Moments:
    """Read draws once, where they lie. The blocks broadcast to shape (..., draws, columns)."""
    shape = np.broadcast_shapes(*{x.shape[:-2] for x in blocks})
    draws, size = blocks[0].shape[-2], sum(x.shape[-1] for x in blocks)
    if shape and any(x.dtype not in _READABLE and x.size > _MOST_CONVERTED for x in blocks):
        return _scenario_by_scenario([np.broadcast_to(x, shape + x.shape[-2:]) for x in blocks])
    # With many variables, short spans keep Ctrl-C prompt, and short rounds keep memory small.
    span = min(max((1 << 32) // size**2, routines.SHORT_BLOCK), _LONGEST_SPAN)
    length = span * min(max((1 << 18) // size**2, 1), _MOST_SPANS)
    total = None
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, draws, length):
            part = _one_round([x[..., start : start + length, :] for x in blocks], shape, span)
            total = part if total is None else joined([total, part])
    assert total is not None
    if not np.isfinite(total.scatter).all():
        require_finite(total.scatter.diagonal(axis1=-2, axis2=-1), blocks)
    return total


def _scenario_by_scenario(blocks: Sequence[NDArray[Any]]) -> Moments:
    parts, inner = [], [0] * (blocks[0].ndim - 2)
    for i, own in enumerate(zip(*blocks, strict=True)):
        try:
            parts.append(moments_of(own))
        except BadDraw as bad:
            raise BadDraw((0, *bad.scenario), *bad.args[1:]).moved([i, *inner]) from None
    draws, *arrays = zip(*parts, strict=True)
    return Moments(draws[0], *map(np.array, arrays))


def _one_round(blocks: Sequence[NDArray[Any]], shape: tuple[int, ...], span: int) -> Moments:
    blocks = [x if x.dtype in _READABLE else x.astype(np.float64) for x in blocks]
    starts = np.arange(0, blocks[0].shape[-2], span)
    counts = np.minimum(blocks[0].shape[-2] - starts, span)
    formats = np.array([(x.strides[-2], x.itemsize == 4) for x in blocks], np.int64)
    formats = formats.repeat([x.shape[-1] for x in blocks], axis=0)
    size, column = len(formats), 0
    sources = np.empty((*shape, len(starts), size), np.int64)
    for block in blocks:
        own = routines.addresses(block.swapaxes(-1, -2))
        sources[..., column : (column := column + block.shape[-1])] = own[..., None, :]
    sources += starts[:, None] * formats[:, 0]
    lengths = np.tile(counts.astype(np.int64), math.prod(shape))
    centres, offsets = np.zeros((2, *sources.shape))
    scatters = np.zeros((*sources.shape, size))
    given, routine = (
        (lengths, sources, formats, centres, offsets, scatters),
        routines.SCATTER.compiled,
    )

    # Holding the blocks keeps their memory valid for a helper that outlives a second Ctrl-C.
    def work(start: int, stop: int, _held: Any = blocks) -> int:
        _room, scratch = routines.scratch(size * routines.SHORT_PITCH)
        routine.ctypes(start, stop, size, *(x.ctypes.data for x in given), scratch)
        return 0

    run_in_chunks(work, len(lengths), counts[0] * size * (0.6 + size / 30), granule=1)
    return _joined(counts, centres, offsets, scatters)


def joined(parts: Sequence[Moments]) -> Moments:
    """Find the moments of all the draws of some parts, which have the same shape."""
    counts, means, residues, scatters = zip(*parts, strict=True)
    stacks = np.stack(means, -2), np.stack(residues, -2), np.stack(scatters, -3)
    return _joined(np.array(counts), *stacks)


def _joined(counts: NDArray[Any], means: Floats, residues: Floats, scatters: Floats) -> Moments:
    """Join the parts that lie along the axis before the variables.

    The scatter of the whole is that within the parts plus that of their means, which extends
    the pairwise update of Chan, Golub and LeVeque (1983). Means are measured from the first, so
    that no digit is lost far from the origin, and a constant stays exactly constant.
    """
    origin, draws = means[..., 0, :], int(counts.sum())
    shift, scatter = residues[..., 0, :], scatters[..., 0, :, :]
    if len(counts) > 1:
        gaps = (means - origin[..., None, :]) + residues
        shift = np.sum(counts[:, None] * gaps, axis=-2) / draws
        between = counts[:, None, None] * outer(gaps - shift[..., None, :])
        scatter = np.sum(scatters + between, axis=-3)
    # Knuth's two-sum gives the rounded mean, and exactly what its rounding left out.
    mean = origin + shift
    taken = mean - origin
    return Moments(draws, mean, (origin - (mean - taken)) + (shift - taken), scatter)


def require_finite(totals: Floats, blocks: Sequence[NDArray[Any]]) -> None:
    """Raise `BadDraw` for the first variable whose total, of shape (..., V), is not finite."""
    for *scenario, variable in np.argwhere(~np.isfinite(totals))[:1].tolist():
        values = [x[..., i] for x in blocks for i in range(x.shape[-1])][variable]
        values = np.broadcast_to(values, totals.shape[:-1] + values.shape[-1:])[tuple(scenario)]
        finite = np.isfinite(values)
        row = int(abs(values).argmax() if finite.all() else finite.argmin())
        raise BadDraw(tuple(scenario), row, variable, float(values[row]))


def row_means(data: Floats) -> Floats:
    """Find the mean of each row. That of a constant row is exact, so its variance is zero."""
    mean: Floats = data.mean(axis=1)
    for row in np.flatnonzero(data[:, 0] == data[:, -1]):
        if data[row].min() == data[row].max():
            mean[row] = data[row, 0]
    return mean


def chunks(draws: int, width: int) -> Iterator[slice]:
    """Slice the draws, so that `width` values for each draw of a slice take about 8 MB."""
    step = max((1 << 20) // width, 256)
    return (slice(start, start + step) for start in range(0, draws, step))
