"""Route a call from Python: plain numbers, NumPy arrays, or another library's containers."""

import functools
from typing import Any

import numpy as np

from .._jit.formula import Formula
from .containers import adapter_for, unpacked
from .execute import execute
from .validation import check_domains, check_outputs, common_shape, output_tuple, real_array

_NUMBERS = frozenset({float, int, np.float64})
_PLAIN = _NUMBERS | {np.ndarray}
_POLICIES = ("raise", "nan")
_float64 = np.float64  # a lookup less, on a path that is counted in nanoseconds


def apply(formula: Formula, arguments: tuple[Any, ...], out: Any, invalid: str) -> Any:
    if invalid not in _POLICIES:
        raise ValueError(f"invalid must be 'raise' or 'nan', not {invalid!r}")
    if out is None and _NUMBERS.issuperset(map(type, arguments)):
        result = formula.on_floats(arguments)
        # A NaN may stand for an error, which the array path below knows how to word.
        if formula.outputs == 1:
            if result == result:
                return _float64(result)
        elif result[0] == result[0]:
            return tuple(map(_float64, result))

    outputs = None if out is None else output_tuple(formula, out)
    return unpacked(_apply_to_containers(formula, invalid, arguments, outputs))


def _apply_to_containers(
    formula: Formula, invalid: str, arguments: tuple[Any, ...], outputs: tuple[Any, ...] | None
) -> list[Any]:
    operands = (*arguments, *(outputs or ()))
    adapter = None if _PLAIN.issuperset(map(type, operands)) else adapter_for(operands)
    if adapter is None:
        return _apply_to_arrays(formula, invalid, arguments, outputs)
    inner = functools.partial(_apply_to_containers, formula, invalid)
    return adapter(formula, inner, arguments, outputs)


def _apply_to_arrays(
    formula: Formula, invalid: str, arguments: tuple[Any, ...], outputs: tuple[Any, ...] | None
) -> list[Any]:
    inputs = [real_array(*named) for named in zip(formula.domains, arguments, strict=True)]
    shape = common_shape({name: x.shape for name, x in zip(formula.domains, inputs, strict=True)})
    # A scalar of another type would send the whole call through the casting buffers.
    inputs = [x if x.ndim else x.astype(np.float64) for x in inputs]
    if outputs is not None:
        check_outputs(outputs, shape)
        if invalid == "raise" and outputs[0].size:
            check_domains(formula, inputs)
        return execute(formula, inputs, outputs)[0]

    # Nobody sees a fresh output before we return, so the kernel's own test is enough.
    results, refused = execute(formula, inputs)
    if refused and invalid == "raise":
        check_domains(formula, inputs)
    return [result if shape else result[()] for result in results]
