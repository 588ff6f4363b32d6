"""Check a call's `out` and `where`, and define what an adapter passes its contents on to."""

from collections.abc import Container, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._arrays.checks import common_shape, require_plain
from .._jit.formula import Formula
from .threads import single_threaded


def boolean_array(where: Any) -> NDArray[np.bool_]:
    require_plain("where", where)
    array = np.asarray(where)
    # As in NumPy, Python's own numbers count by their truth, but an array must be boolean.
    if array.dtype.kind != "b" and (hasattr(where, "dtype") or array.dtype.kind not in "iuf"):
        raise TypeError(f"where must hold booleans, not {array.dtype}")
    return array.astype(bool, copy=False)


def output_tuple(formula: Formula, out: Any) -> tuple[Any, ...]:
    outputs = tuple(out) if isinstance(out, tuple) else (out,)
    if len(outputs) != formula.outputs:
        wanted = "one array" if formula.outputs == 1 else f"a tuple of {formula.outputs} arrays"
        raise TypeError(f"out must be {wanted}")
    return outputs


def require_ndarray(output: Any) -> None:
    if not isinstance(output, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not {type(output).__name__}")
    if type(output) is not np.ndarray and not np.ma.isMaskedArray(output):
        require_plain("out", output)


def check_outputs(outputs: Sequence[Any], shape: tuple[int, ...]) -> None:
    for output in outputs:
        require_ndarray(output)
        if output.dtype.kind != "f":
            raise TypeError(f"out must have a floating-point type, not {output.dtype}")
        if not output.flags.writeable:
            raise ValueError("out is read-only")
        whole = common_shape({"the inputs": shape, "out": output.shape})
        if output.shape != whole or output.shape != outputs[0].shape:
            raise ValueError(f"out has shape {output.shape}, but the result has shape {shape}")


Operands = tuple[Any, ...]


class Inner(Protocol):
    """The call that an adapter makes on unwrapped arguments; `call.Call` implements it."""

    @property
    def formula(self) -> Formula: ...

    @property
    def names(self) -> tuple[str, ...]: ...

    def rearranged(self) -> "Inner": ...

    def __call__(self, arguments: Operands, outputs: Operands | None = None) -> list[Any]: ...


def unpacked(results: list[Any]) -> Any:
    """Return what a caller gets: the only result, or a tuple of several."""
    return results[0] if len(results) == 1 else tuple(results)


def in_task(inner: Inner, pieces: Operands) -> list[Any]:
    """Make the call on one chunk, under a scheduler that already fills the cores."""
    with single_threaded():
        return inner.rearranged()(pieces)


def refuse_outputs(outputs: Operands | None, library: str) -> None:
    if outputs is not None:
        raise TypeError(f"out= cannot be used with {library} objects; assign the result instead")


def plain_outputs(outputs: Operands | None) -> None:
    for output in outputs or ():
        require_ndarray(output)


def shape_of(value: Any) -> tuple[Any, ...]:
    """Return a value's shape, without computing a lazy one."""
    return tuple(getattr(value, "shape", ()) if hasattr(value, "dask") else np.shape(value))


def unlabelled_shapes(
    inner: Inner, arguments: Operands, outputs: Operands | None, labelled: Container[int]
) -> dict[str, tuple[Any, ...]]:
    """Name the shapes of the outputs, and of the arguments not at `labelled` positions."""
    shapes = {inner.names[i]: shape_of(x) for i, x in enumerate(arguments) if i not in labelled}
    return shapes | ({"out": outputs[0].shape} if outputs else {})


def running_along(axis: int, shapes: dict[str, tuple[Any, ...]]) -> list[str]:
    """Name the inputs that are longer than 1 along `axis`, which counts from the right."""
    return [name for name, shape in shapes.items() if len(shape) >= -axis and shape[axis] != 1]
