"""Check the `out` and `where` of an elementwise call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import common_shape, require_plain
from .._jit.formula import Formula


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
