"""Define an elementwise function: its kernel in each precision, and the domain of each argument."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._jit.formula import REAL, Domain, Formula
from .._jit.lanes import SINGLE

# Computed correlations overshoot 1 by rounding; the kernels take those as exactly 1.
_RHO_LIMIT = 1 + 8 * sys.float_info.epsilon

SCALE = Domain(0, sys.float_info.max, "finite and not negative")
CORRELATION = Domain(-_RHO_LIMIT, _RHO_LIMIT, "between -1 and 1")
_DOMAINS = {"sigma": SCALE, "rho": CORRELATION}

DEFINITIONS: dict[str, "Definition"] = {}


class Definition:
    """The definition of an elementwise function.

    The function takes its name and its arguments from the kernel.

    An argument's name gives its domain. `nanoseconds` is a rough cost of one element.
    """

    def __init__(self, kernel: Callable[..., Any], *, outputs: int = 1, nanoseconds: float) -> None:
        name, arguments = kernel.__name__, inspect.signature(kernel).parameters
        domains = {x: _DOMAINS.get(x.rstrip("12"), REAL) for x in arguments}
        self.double = Formula(name, kernel, domains, outputs=outputs, nanoseconds=nanoseconds)
        self.single = Formula(
            name, kernel, domains, outputs=outputs, nanoseconds=nanoseconds / 3, precision=SINGLE
        )
        DEFINITIONS[name] = self

    def formula(self, dtype: Any) -> Formula:
        """Return the formula that computes in `dtype`."""
        if dtype is np.float32:
            return self.single
        try:
            kind = np.dtype(dtype)
        except TypeError:
            kind = np.dtype(object)
        if kind not in (np.float32, np.float64):
            raise TypeError(f"dtype must be float64 or float32, not {dtype!r}")
        return self.double if kind == np.float64 else self.single
