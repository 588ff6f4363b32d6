"""Define what every adapter of a container needs: the call that it passes the contents on to."""

from collections.abc import Container
from typing import Any, Protocol

import numpy as np

from .._jit.formula import Formula
from .outputs import require_ndarray
from .threads import single_threaded

Operands = tuple[Any, ...]


class Inner(Protocol):
    """See `call.Call`."""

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
    """List the inputs that do not merely broadcast along an axis, which counts from the right."""
    return [name for name, shape in shapes.items() if len(shape) >= -axis and shape[axis] != 1]
