"""Turn arguments into arrays, and say exactly what is wrong with those that will not do."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.formula import Formula
from .catalogue import CORRELATION, SCALE
from .execute import execute

# Formulas with no output: running one only tests its argument, on every thread.
_SCREENS = {
    domain: Formula(f"screen_{name}", lambda x: (), {name: domain}, outputs=0, nanoseconds=0.5)
    for name, domain in (("scale", SCALE), ("correlation", CORRELATION))
}
_KIND_NAMES = {"c": "complex numbers", "U": "text", "S": "text", "T": "text"}
_SEARCH_BLOCK = 1 << 16


def real_array(name: str, value: Any) -> NDArray[Any]:
    """`value` as an array of booleans, integers or floats; an array is not copied."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind == "O":
        for item in array.flat:
            # Decimal is a Number that is not registered as Complex or Real.
            is_complex = isinstance(item, numbers.Complex) and not isinstance(item, numbers.Real)
            if is_complex or not isinstance(item, numbers.Number):
                raise TypeError(f"{name} must hold real numbers, not {item!r}")
        return array.astype(np.float64)
    if array.dtype.kind not in "biuf":
        found = _KIND_NAMES.get(array.dtype.kind, str(array.dtype))
        raise TypeError(f"{name} must hold real numbers, not {found}")
    return array


def common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*set(shapes.values()))
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"the shapes do not broadcast together: {listed}") from None


def subscript(index: Sequence[Any]) -> str:
    return f"[{', '.join(str(int(i)) for i in index)}]" if len(index) else ""


def output_tuple(formula: Formula, out: Any) -> tuple[Any, ...]:
    outputs = tuple(out) if isinstance(out, tuple) else (out,)
    if len(outputs) != formula.outputs:
        wanted = "one array" if formula.outputs == 1 else f"a tuple of {formula.outputs} arrays"
        raise TypeError(f"out must be {wanted}")
    return outputs


def require_ndarray(output: Any) -> None:
    if not isinstance(output, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not {type(output).__name__}")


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


def check_domains(formula: Formula, inputs: Sequence[NDArray[Any]]) -> None:
    """Raise for the first argument, and the first index in it, that is outside its domain."""
    for (name, domain), array in zip(formula.domains.items(), inputs, strict=True):
        if domain not in _SCREENS or not execute(_SCREENS[domain], [array])[1]:
            continue
        for start in range(0, array.size, _SEARCH_BLOCK):
            with np.errstate(over="ignore"):
                block = array.flat[start : start + _SEARCH_BLOCK].astype(np.float64)
            outside = np.flatnonzero((block < domain.low) | (block > domain.high))
            if outside.size:
                index = np.unravel_index(start + outside[0], array.shape)
                raise ValueError(
                    f"{name} must be {domain.requirement}, but {name}{subscript(index)} is "
                    f"{block[outside[0]]}; pass invalid='nan' to get NaN for such elements"
                )
