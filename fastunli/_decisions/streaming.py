"""The moments of draws that may not fit in memory: a Dask array is reduced as a tree."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._elementwise.threads import single_threaded
from .moments import BadDraw, Moments, joined, moments_of
from .tables import is_lazy

_BRANCHES = 16  # the chunks that one task joins


def moments_of_any(blocks: Sequence[Any]) -> Moments:
    """Read blocks of NumPy or of Dask, which broadcast to shape (..., draws, columns)."""
    if not any(map(is_lazy, blocks)) or not all(x.size for x in blocks):
        return moments_of([x if x.size else np.empty(x.shape) for x in blocks])
    da = sys.modules["dask.array"]
    axes = tuple(range(max(x.ndim for x in blocks) - 1))  # the scenarios, then the draws
    # Each block has its own axis of columns, which is read whole.
    indices = [(*axes[len(axes) + 1 - x.ndim :], len(axes) + i) for i, x in enumerate(blocks)]
    arrays = [da.asarray(x, chunks=-1) if not is_lazy(x) else x for x in blocks]
    chunks, arrays = da.core.unify_chunks(*_interleaved(arrays, indices), warn=False)
    starts = [np.cumsum([0, *chunks[axis][:-1]]) for axis in axes]
    origins = da.from_array(
        np.stack(np.meshgrid(*starts, indexing="ij"), -1), (*[1] * len(axes), -1)
    )

    cell = np.empty((0,) * len(axes), object)
    operands = _interleaved([origins, *arrays], [(*axes, -1), *indices])
    sizes = dict.fromkeys(axes, 1)
    parts = da.blockwise(
        _of_chunk,
        axes,
        *operands,
        adjust_chunks=sizes,
        align_arrays=False,
        concatenate=True,
        meta=cell,
    )
    steps = {"chunk": _kept, "combine": _join, "aggregate": _join, "split_every": _BRANCHES}
    cells = da.reduction(parts, **steps, axis=-1, keepdims=True, dtype=object, meta=cell).compute()
    return _assembled(cells[..., 0])


def _interleaved(arrays: Sequence[Any], indices: Sequence[Any]) -> list[Any]:
    return [x for pair in zip(arrays, indices, strict=True) for x in pair]


def _cell(value: Any, ndim: int) -> NDArray[np.object_]:
    cell = np.empty((1,) * ndim, object)
    cell[(0,) * ndim] = value
    return cell


def _of_chunk(origin: NDArray[Any], *blocks: Any) -> NDArray[np.object_]:
    """`origin` is the scenario and the row at which the chunk begins."""
    blocks = tuple(np.ma.filled(x, np.nan) if np.ma.is_masked(x) else np.asarray(x) for x in blocks)
    try:
        with single_threaded():  # the scheduler already fills the cores
            return _cell(moments_of(blocks), origin.ndim - 1)
    except BadDraw as bad:
        raise bad.moved(origin.ravel().tolist()) from None


def _kept(cells: NDArray[np.object_], **_: Any) -> NDArray[np.object_]:
    return cells


def _join(cells: NDArray[np.object_], **_: Any) -> NDArray[np.object_]:
    return _cell(joined(cells.ravel().tolist()), cells.ndim)


def _assembled(cells: NDArray[np.object_]) -> Moments:
    """Put the moments of the chunks of scenarios side by side."""
    if not cells.ndim:
        return cells.item()  # type: ignore[no-any-return]
    parts = [_assembled(cells[..., i]) for i in range(cells.shape[-1])]
    draws, *arrays = zip(*parts, strict=True)
    return Moments(draws[0], *(np.concatenate(x, cells.ndim - 1) for x in arrays))
