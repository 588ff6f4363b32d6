"""Find the moments of draws that may not fit in memory: a Dask array is reduced as a tree."""

import functools
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._elementwise.threads import single_threaded
from .moments import BadDraw, Moments, joined, moments_of
from .tables import column, is_lazy

_BRANCHES = 16  # the chunks that one task joins


def moments_of_any(blocks: Sequence[Any]) -> Moments:
    """Read blocks of NumPy or of Dask, which broadcast to shape (..., draws, columns)."""
    if not all(x.size for x in blocks):  # an empty sweep
        return moments_of([np.broadcast_to(0.0, x.shape) for x in blocks])
    if not any(map(is_lazy, blocks)):
        return moments_of(blocks)
    parts, cell = _by_chunk(blocks), np.empty((0,) * (max(x.ndim for x in blocks) - 1), object)
    steps = {"chunk": _kept, "combine": _join, "aggregate": _join, "split_every": _BRANCHES}
    whole = _dask().reduction(parts, **steps, axis=-1, keepdims=True, dtype=object, meta=cell)
    return _assembled(whole.compute()[..., 0])


def _dask() -> Any:
    return sys.modules["dask.array"]  # the user has imported it


def _by_chunk(blocks: Sequence[Any]) -> Any:
    """Make a Dask array of objects, with the moments of each chunk of scenarios and draws."""
    da, axes = _dask(), tuple(range(max(x.ndim for x in blocks) - 1))
    arrays = [x.rechunk({-1: -1}) if is_lazy(x) else da.from_array(x, chunks=-1) for x in blocks]
    # All must have the same chunks of scenarios and of draws. Each has its own axis of columns.
    indices = [(*axes[len(axes) + 1 - x.ndim :], len(axes) + i) for i, x in enumerate(blocks)]
    indexed = [x for pair in zip(arrays, indices, strict=True) for x in pair]
    chunks, arrays = da.core.unify_chunks(*indexed, warn=False)
    return da.map_blocks(
        functools.partial(_of_chunk, [np.cumsum([0, *chunks[axis]]) for axis in axes]),
        *arrays,
        drop_axis=len(axes),
        chunks=[(1,) * len(chunks[axis]) for axis in axes],
        meta=np.empty((0,) * len(axes), object),
    )


def _cell(value: Any, ndim: int) -> NDArray[np.object_]:
    cell = np.empty((1,) * ndim, object)
    cell[(0,) * ndim] = value
    return cell


def _of_chunk(
    starts: list[NDArray[np.intp]], *blocks: Any, block_id: tuple[int, ...] = ()
) -> NDArray[np.object_]:
    """Find a chunk's moments, if it has draws. `starts` has where the chunks of each axis begin."""
    blocks = tuple(column("a chunk", x) for x in blocks)
    if not blocks[0].shape[-2]:
        return _cell(None, len(starts))
    try:
        with single_threaded():  # the scheduler already fills the cores
            return _cell(moments_of(blocks), len(starts))
    except BadDraw as bad:
        raise bad.moved([x[i] for x, i in zip(starts, block_id, strict=True)]) from None


def _kept(cells: NDArray[np.object_], **_: Any) -> NDArray[np.object_]:
    return cells


def _join(cells: NDArray[np.object_], **_: Any) -> NDArray[np.object_]:
    parts = list(filter(None, cells.ravel().tolist()))
    return _cell(joined(parts) if parts else None, cells.ndim)


def _assembled(cells: NDArray[np.object_]) -> Moments:
    """Put the moments of the chunks of scenarios side by side."""
    if not cells.ndim:
        return cells.item()  # type: ignore[no-any-return]
    parts = [_assembled(cells[..., i]) for i in range(cells.shape[-1])]
    draws, *arrays = zip(*parts, strict=True)
    return Moments(draws[0], *(np.concatenate(x, cells.ndim - 1) for x in arrays))
