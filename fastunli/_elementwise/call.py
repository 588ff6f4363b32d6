"""Take the general path of a call: unwrap containers, check the arrays inside, and compute."""

from typing import Any, NamedTuple

import numpy as np

from .._checks import common_shape, real_array
from .._jit.formula import Formula
from .containers import adapter_for
from .domains import check_domains
from .execute import execute
from .inner import Operands
from .outputs import boolean_array, check_outputs

_PLAIN = frozenset({float, int, bool, np.float64, np.ndarray})


class Call(NamedTuple):
    """A callable that takes the formula's arguments, then any `where`; and any outputs."""

    formula: Formula
    strict: bool  # invalid values raise
    in_place: bool = True  # positions here are still those of the user's own arrays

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
        shape, where = common_shape(shapes), masks[0] if masks else None
        # A scalar of another type would send the whole call through the casting buffers.
        inputs = [x if x.ndim else x.astype(np.float64) for x in inputs]
        if outputs is not None:
            check_outputs(outputs, shape)
            if self.strict and outputs[0].size:
                check_domains(formula, inputs, where, self.in_place)
            return execute(formula, inputs, outputs, where)[0]

        # Nobody sees a fresh output before we return, so the kernel's own test is enough.
        results, suspect = execute(formula, inputs, None, where)
        if suspect and self.strict:
            check_domains(formula, inputs, where, self.in_place)
        return [result if shape else result[()] for result in results]
