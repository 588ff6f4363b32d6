"""Give names for the types that every layer uses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.intp]  # a number for each distinct label
Floats = NDArray[np.float64]
Several: TypeAlias = Sequence[Any] | NDArray[Any]
Numbers: TypeAlias = float | Several

# A decision's result at one willingness to pay: a float, unless it may be a sweep of scenarios.
if TYPE_CHECKING:
    import typing_extensions  # which type checkers bring with them

    Each = typing_extensions.TypeVar("Each", covariant=True, default=float | Floats)
else:
    Each = TypeVar("Each", covariant=True)
