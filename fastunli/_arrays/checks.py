"""Convert arguments to arrays of numbers, and refuse the rest with the cause."""

import numbers
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .axes import classes

_KIND_NAMES = {"c": "complex numbers", "U": "text", "S": "text", "T": "text"}
_HARMLESS = frozenset({float, int, bool, np.float64, np.ndarray, range})
# These libraries take over NumPy's ufuncs to keep labels or to stay lazy, not to change values.
_PLAIN_LIBRARIES = ("pandas", "polars", "xarray", "dask", "awkward", "zarr")


def index_in_input(index: Sequence[Any], shape: tuple[int, ...]) -> tuple[int, ...]:
    """Map an index into a broadcast result to the index into an input of this `shape`."""
    last = index[len(index) - len(shape) :]
    return tuple(min(int(i), length - 1) for i, length in zip(last, shape, strict=True))


def require_unitless(name: str, value: Any) -> None:
    """Refuse a quantity, such as astropy's or pint's. A dimensionless unit equals ''."""
    for holder in (value, getattr(value, "dtype", None)):
        for attribute in ("unit", "units"):
            # pandas and xarray would answer with an item of that name, so ask the class first.
            if hasattr(type(holder), attribute) or attribute in getattr(holder, "__dict__", ()):
                unit = getattr(holder, attribute)
                if unit is not None and str(unit) not in ("", "dimensionless"):
                    raise TypeError(
                        f"{name} has units ({unit}), which fastunli cannot keep; convert the "
                        "arguments to one unit, and pass their plain values"
                    )


def _require_untraced(name: str, value: Any) -> None:
    """Refuse a value that JAX or PyTorch is following, since its derivative would be lost."""
    is_tracer = isinstance(value, classes("jax.core", "Tracer"))
    # Inside a torch.autograd.Function a tensor still requires a gradient, but none is recorded.
    is_recording = getattr(sys.modules.get("torch"), "is_grad_enabled", lambda: True)
    if is_tracer or (getattr(value, "requires_grad", None) is True and is_recording()):
        kind = "a JAX tracer" if is_tracer else "a tensor that requires a gradient"
        raise TypeError(
            f"{name} is {kind}, which cannot be followed into this function. Those of "
            f"fastunli.{'jax' if is_tracer else 'torch'} have derivatives; see docs/embedding.md"
        )


def require_plain(name: str, value: Any) -> None:
    """Refuse a value whose units, mask or gradient `np.asarray` would drop."""
    if isinstance(value, list | tuple):
        if not _HARMLESS.issuperset(map(type, value)):
            for item in value:
                require_plain(name, item)
        return
    if type(value) in _HARMLESS or isinstance(value, np.generic):
        return
    _require_untraced(name, value)
    library = type(value).__module__.partition(".")[0]
    if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
        return  # dates have a unit too, and are refused for their type
    require_unitless(name, value)
    if library == "xarray":
        require_plain(name, getattr(value, "data", 0))
    if library in _PLAIN_LIBRARIES:
        return
    mask = getattr(value, "mask", None)
    if mask is not None and not callable(mask):
        if np.any(mask):
            raise TypeError(
                f"{name} has masked values, and its mask would be lost here; fill them with NaN"
            )
    elif not hasattr(value, "unit") and not hasattr(value, "units"):
        override = getattr(type(value), "__array_ufunc__", np.ndarray.__array_ufunc__)
        if override is not np.ndarray.__array_ufunc__ and override is not None:
            raise TypeError(
                f"{name} is a {type(value).__name__}, which has arithmetic of its own that "
                f"fastunli cannot follow; if its plain values are meant, pass np.asarray({name})"
            )


def real_array(name: str, value: Any) -> NDArray[Any]:
    """Return `value` as an array of booleans, integers or floats. An array is not copied."""
    if type(value) not in _HARMLESS:
        require_plain(name, value)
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


def counted(name: str, value: Any) -> Any:
    """Turn a whole float into an integer.

    R passes whole numbers as doubles, so 3.0 becomes 3. Other types pass through.
    """
    if not isinstance(value, float | np.floating):
        return value
    if not value.is_integer():
        raise TypeError(f"{name} must be an integer, not {value}")
    return int(value)


def common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    if len(different := set(shapes.values())) == 1:
        return different.pop()
    try:
        return np.broadcast_shapes(*different)
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"the shapes do not broadcast together: {listed}") from None


def subscript(index: Sequence[Any]) -> str:
    return f"[{', '.join(str(int(i)) for i in index)}]" if len(index) else ""
