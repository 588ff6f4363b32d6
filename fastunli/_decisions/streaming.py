"""The moments of draws that may not fit in memory: a Dask array is reduced as a tree."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._elementwise.threads import single_threaded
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
    # Each block has its own axis of columns, which is read whole.
    indices = [(*axes[len(axes) + 1 - x.ndim :], len(axes) + i) for i, x in enumerate(blocks)]
    arrays = [x if is_lazy(x) else da.from_array(x, chunks=-1) for x in blocks]
    chunks, arrays = da.core.unify_chunks(*_interleaved(arrays, indices), warn=False)
    starts = np.meshgrid(*(np.cumsum([0, *chunks[axis][:-1]]) for axis in axes), indexing="ij")
    origins = da.from_array(np.stack(starts, axis=-1), chunks=(*[1] * len(axes), -1))
    return da.blockwise(
        _of_chunk,
        axes,
        *_interleaved([origins, *arrays], [(*axes, -1), *indices]),
        adjust_chunks=dict.fromkeys(axes, 1),
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * len(axes), object),
    )


def _interleaved(arrays: Sequence[Any], indices: Sequence[Any]) -> list[Any]:
    return [x for pair in zip(arrays, indices, strict=True) for x in pair]


def _cell(value: Any, ndim: int) -> NDArray[np.object_]:
    cell = np.empty((1,) * ndim, object)
    cell[(0,) * ndim] = value
    return cell


def _of_chunk(origin: NDArray[Any], *blocks: Any) -> NDArray[np.object_]:
    """Find a chunk's moments, if it has draws. It begins at the scenario and row `origin`."""
    blocks = tuple(column("a chunk", x) for x in blocks)
    if not blocks[0].shape[-2]:
        return _cell(None, origin.ndim - 1)
    try:
        with single_threaded():  # the scheduler already fills the cores
            return _cell(moments_of(blocks), origin.ndim - 1)
    except BadDraw as bad:
        raise bad.moved(origin.ravel().tolist()) from None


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
