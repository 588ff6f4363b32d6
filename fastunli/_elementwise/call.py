"""Route a call from Python to the compiled entry, or else to containers, checks and threads."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays.checks import common_shape, real_array
from .._jit.formula import Formula
from .containers import adapter_for
from .definition import Definition
from .execute import check_domains, execute
from .operands import Operands, boolean_array, check_outputs, output_tuple, unpacked

_PLAIN = frozenset({float, int, bool, np.float64, np.ndarray})


class Call(NamedTuple):
    """A call of a formula, which takes the arguments with any `where`, and any outputs."""

    formula: Formula
    strict: bool  # invalid values raise
    in_place: bool = True  # indices still refer to the user's arrays

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.formula.domains, "where")

    def rearranged(self) -> "Call":
        return self._replace(in_place=False)

    def __call__(self, arguments: Operands, outputs: Operands | None = None) -> list[Any]:
        given = outputs or ()
        if not _PLAIN.issuperset(map(type, (*arguments, *given))) and (
            adapter := adapter_for(self.names, arguments, given)
        ):
            return adapter(self, arguments, outputs)
        return self._on_arrays(arguments, outputs)

    def _on_arrays(self, arguments: Operands, outputs: Operands | None) -> list[Any]:
        formula = self.formula
        inputs = list(map(real_array, formula.domains, arguments))
        masks = list(map(boolean_array, arguments[formula.inputs :]))
        shapes = {name: x.shape for name, x in zip(self.names, inputs + masks, strict=False)}
        shape = common_shape(shapes)
        where = masks[0] if masks else None
        # A scalar of another type would send the whole call through the casting buffers.
        inputs = [x if x.ndim else x.astype(np.float64) for x in inputs]
        if outputs is not None:
            check_outputs(outputs, shape)
            if self.strict and outputs[0].size:
                check_domains(formula, inputs, where, self.in_place)
            return execute(formula, inputs, outputs, where)[0]

        # Nobody sees a fresh output before we return, so the kernel's test is enough.
        results, suspect = execute(formula, inputs, None, where)
        if suspect and self.strict:
            check_domains(formula, inputs, where, self.in_place)
        return [result if shape else result[()] for result in results]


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
