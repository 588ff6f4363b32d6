"""Route a call from Python to the compiled entry, or else to containers, checks and threads."""

from typing import Any

import numpy as np

from .._jit.formula import Formula
from .call import Call
from .definition import Definition
from .inner import unpacked
from .outputs import output_tuple

_POLICIES = ("raise", "nan")


def apply(
    definition: Definition,
    arguments: tuple[Any, ...],
    out: Any,
    where: Any,
    dtype: Any,
    invalid: str,
) -> Any:
    if invalid not in _POLICIES:
        raise ValueError(f"invalid must be 'raise' or 'nan', not {invalid!r}")
    formula = definition.double if dtype is None else definition.formula(dtype)
    if where is True:
        result = formula.enter(arguments) if out is None else _enter_into(formula, arguments, out)
        if result is not None:
            return result
    else:
        arguments = (*arguments, where)
    outputs = None if out is None else output_tuple(formula, out)
    return unpacked(Call(formula, strict=invalid == "raise")(arguments, outputs))


def _enter_into(formula: Formula, arguments: tuple[Any, ...], out: Any) -> Any:
    """Try the compiled entry for a call with `out`.

    A small call fills fresh arrays first, which settles both overlap and invalid inputs.
    """
    outputs = output_tuple(formula, out)
    for output in outputs:
        if type(output) is not np.ndarray or output.dtype.kind != "f" or not output.flags.writeable:
            return None
    if outputs[0].itemsize < formula.precision.dtype.itemsize:
        return None  # NumPy would warn of an overflow, which the general path does not
    results = formula.enter(arguments)
    if results is None:
        return None
    if formula.outputs == 1:
        results = (results,)
    for output in outputs:
        if output.shape != results[0].shape:
            return None
    for i, output in enumerate(outputs):
        output[...] = results[i]
    return outputs if formula.outputs > 1 else outputs[0]
