"""Run a formula over NumPy arrays, and find the first value that is outside its domain."""

import ctypes
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays.checks import index_in_input, subscript
from .._jit.formula import REAL, Domain, Formula
from .._jit.lanes import DOUBLE, SINGLE
from .._jit.walks import AXES, KINDS, MASK, is_dense
from .._typing import Floats
from .definition import CORRELATION, SCALE
from .threads import run_in_chunks

_CAST_BUFFER_BYTES = 6 << 20
_DOUBLE = np.dtype(np.float64)


def execute(
    formula: Formula,
    inputs: Sequence[NDArray[Any]],
    outputs: Sequence[NDArray[Any]] | None = None,
    where: NDArray[np.bool_] | None = None,
) -> tuple[list[Floats], bool]:
    """Run a formula, and return its outputs and whether any input may have been outside its domain.

    NumPy's iterator broadcasts, allocates, orders and merges axes, and copies operands that
    overlap in part. Types the walk cannot read are cast through its buffers, piece by piece.
    Where `where` is false, outputs that were given stay as they are, and new ones hold NaN.
    """
    if formula.outputs and outputs is None and where is None and not any(x.ndim for x in inputs):
        return _on_scalars(formula, inputs)
    masks = [] if where is None else [where]
    if masks and outputs:
        # The iterator would copy the output instead, and round what it does not pick.
        masks, inputs = ([_apart(x, outputs) for x in given] for given in (masks, inputs))
    operands = [*masks, *inputs, *([None] * formula.outputs if outputs is None else outputs)]
    kinds = [x.dtype for x in masks] + [x.dtype if x.dtype in KINDS else _DOUBLE for x in inputs]
    kinds += [formula.precision.dtype] * formula.outputs
    cast = any(x is not None and x.dtype != kind for x, kind in zip(operands, kinds, strict=True))

    flags: list[Any] = ["external_loop", "zerosize_ok", "copy_if_overlap"]
    read: list[Any] = ["readonly", "overlap_assume_elementwise"]
    write: list[Any] = ["overlap_assume_elementwise", "allocate", "no_subtype"]
    write += ["readwrite", "writemasked"] if masks else ["writeonly"]
    mask: list[Any] = ["readonly", "arraymask"] if formula.outputs else read
    with np.nditer(
        operands,
        [*flags, "buffered", "delay_bufalloc"] if cast else flags,
        [mask] * len(masks) + [read] * len(inputs) + [write] * formula.outputs,
        kinds,
        casting="same_kind",
        buffersize=_CAST_BUFFER_BYTES // (8 * len(operands)),
    ) as iterator:
        results = list(
            iterator.operands[len(masks) + len(inputs) :] if outputs is None else outputs
        )
        if masks and outputs is None:
            for result in results:
                result.fill(np.nan)
        if not iterator.itersize:
            return results, False
        if not cast:
            return results, _walk(formula, iterator.itviews)
        suspect = False
        with np.errstate(over="ignore", invalid="ignore"):
            iterator.reset()
            for pieces in iterator:
                suspect |= _walk(formula, pieces if len(operands) > 1 else (pieces,))
        return results, suspect


def _on_scalars(formula: Formula, inputs: Sequence[NDArray[Any]]) -> tuple[list[Floats], bool]:
    """Evaluate on scalars by the scalar routine, which compiles in a tenth of the time."""
    results = (ctypes.c_double * formula.outputs)()
    formula.scalar.compiled.ctypes((ctypes.c_double * formula.inputs)(*map(float, inputs)), results)
    return [np.array(x, formula.precision.dtype) for x in results], math.isnan(results[0])


def _apart(array: NDArray[Any], outputs: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Copy an array, if it overlaps an output other than element for element."""

    def layout(x: NDArray[Any]) -> tuple[Any, ...]:
        return x.ctypes.data, x.dtype, x.shape, x.strides

    for output in outputs:
        if np.may_share_memory(array, output, 1) and layout(array) != layout(output):  # type: ignore[arg-type]
            return array.copy()
    return array


def _walk(formula: Formula, views: Sequence[Any]) -> bool:
    shape = views[0].shape or (1,)
    cells = [len(views) - formula.outputs, formula.outputs, *shape]
    columns = AXES + len(shape)
    for view in views:
        cells += view.ctypes.data, KINDS.get(view.dtype, MASK), *(view.strides or (0,))
    dense = is_dense(cells, columns, formula.precision.dtype.itemsize)
    walk = formula.dense if dense else formula.strided
    layout = np.array(cells, np.int64)
    compiled = walk.compiled.ctypes
    routine = formula.vector.load()
    table = layout.ctypes.data

    # Holding the arrays keeps their memory valid for a helper that outlives a second Ctrl-C.
    def work(start: int, stop: int, _held: Any = (layout, views)) -> int:
        return int(compiled(routine, table, columns, start, stop))

    return run_in_chunks(work, views[0].size, formula.nanoseconds)


# Formulas that only test their argument: one with no output, for speed, and one that keeps it.
_TESTS = {
    (domain, precision.dtype): [
        Formula(f"screen_{name}", lambda x: (), {name: domain}, outputs=0, **options),
        Formula(f"keep_{name}", lambda x: x, {name: domain}, **options),
    ]
    for name, domain in (("real", REAL), ("scale", SCALE), ("correlation", CORRELATION))
    for precision in (DOUBLE, SINGLE)
    for options in [dict[str, Any](nanoseconds=0.5, precision=precision)]
}
_SEARCH_BLOCK = 1 << 16


def check_domains(
    formula: Formula, inputs: Sequence[NDArray[Any]], where: NDArray[Any] | None, in_place: bool
) -> None:
    """Raise for the first argument, and the first index in it, that the kernel would refuse.

    The index is left out unless the arrays are `in_place`, as the user gave them.
    """
    for (name, domain), array in zip(formula.domains.items(), inputs, strict=True):
        if domain == REAL and np.can_cast(array.dtype, formula.precision.dtype):
            continue
        screen, keep = _TESTS[domain, formula.precision.dtype]
        if execute(screen, [array], None, where)[1]:
            index = _first_refused(keep, array, where)
            if index is not None:
                place = f"{name}{subscript(index)} is" if in_place else "one of its values is"
                raise ValueError(_complaint(name, domain, place, array[index]))


def _first_refused(
    keep: Formula, array: NDArray[Any], where: NDArray[Any] | None
) -> tuple[int, ...] | None:
    values, wanted = np.broadcast_arrays(array, True if where is None else where)
    for start in range(0, values.size, _SEARCH_BLOCK):
        block = slice(start, start + _SEARCH_BLOCK)
        given = values.flat[block]
        (kept,), _ = execute(keep, [given])
        if (refused := np.isnan(kept) & ~np.isnan(given) & wanted.flat[block]).any():
            index = np.unravel_index(start + refused.argmax(), values.shape)
            return index_in_input(index, array.shape)
    return None


def _complaint(name: str, domain: Domain, place: str, value: Any) -> str:
    with np.errstate(over="ignore"):
        value = np.float64(value)
    if domain.low <= value <= domain.high:
        return (
            f"{place} {value}, which is outside the range of float32; "
            f"rescale {name}, or leave out dtype= to compute in doubles"
        )
    return (
        f"{name} must be {domain.requirement}, but {place} {value}; "
        "pass invalid='nan' to get NaN for such elements"
    )
