"""Run a formula over NumPy arrays that have already been checked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.formula import Formula
from .._jit.sweep import SWEEP
from .threads import run_in_chunks

Floats = NDArray[np.float64]

_READ_IN_PLACE = (np.dtype(np.float64), np.dtype(np.float32))
_CAST_BUFFER_BYTES = 6 << 20


def execute(
    formula: Formula, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]] | None = None
) -> tuple[list[Floats], bool]:
    """Returns the outputs, and whether any input was outside its domain.

    NumPy's iterator broadcasts, allocates, orders and merges axes, and copies operands that
    overlap in part. Types the sweep cannot read are cast through its buffers, piece by piece.
    """
    given = [None] * formula.outputs if outputs is None else list(outputs)
    kinds = [x.dtype if x.dtype in _READ_IN_PLACE else np.dtype(np.float64) for x in inputs]
    kinds += [np.dtype(np.float64)] * formula.outputs
    operands = [*inputs, *given]
    cast = any(x is not None and x.dtype != kind for x, kind in zip(operands, kinds, strict=True))

    flags: list[Any] = ["external_loop", "zerosize_ok", "copy_if_overlap"]
    read: list[Any] = ["readonly", "overlap_assume_elementwise"]
    write: list[Any] = ["writeonly", "overlap_assume_elementwise", "allocate", "no_subtype"]
    with np.nditer(
        operands,
        [*flags, "buffered"] if cast else flags,
        [read] * formula.inputs + [write] * formula.outputs,
        kinds,
        casting="same_kind",
        buffersize=_CAST_BUFFER_BYTES // (8 * len(operands)),
    ) as iterator:
        results = list(iterator.operands[formula.inputs :] if outputs is None else outputs)
        if not iterator.itersize:
            return results, False
        if not cast:
            return results, _sweep(formula, iterator.itviews)
        refused = False
        with np.errstate(over="ignore", invalid="ignore"):
            for pieces in iterator:
                refused |= _sweep(formula, pieces if len(operands) > 1 else (pieces,))
        return results, refused


def _sweep(formula: Formula, views: Sequence[Any]) -> bool:
    shape = views[0].shape or (1,)
    rows = [(formula.inputs, formula.outputs, *shape)]
    rows += [(x.ctypes.data, x.itemsize, *(x.strides or (0,))) for x in views]
    layout = np.array(rows, dtype=np.int64)
    sweep, routine, table = SWEEP.compiled.ctypes, formula.vector.address, layout.ctypes.data

    # Holding the arrays keeps their memory valid for a helper that outlives a second Ctrl-C.
    def work(start: int, stop: int, _held: Any = (layout, views)) -> int:
        return int(sweep(routine, table, layout.shape[1], start, stop))

    return run_in_chunks(work, views[0].size, formula.nanoseconds)
