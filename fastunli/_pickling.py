"""Wrap an object's plain data as the state of a pickle, with the number of its format.

Plain data are built-in values, NumPy's arrays and the user's labels. Only the public class is
named, so the private ones may change freely. Other plain data need a new `FORMAT`, and an upgrade
in `_migrations.py`.
"""

import pickle
import sys
from collections.abc import Container
from typing import Any

import numpy as np

from ._migrations import UPGRADES, State

FORMAT = 6
_KEY = "__fastunli__"


def packed(instance: object, covered: Container[str], plain: State) -> State:
    """Make a state of `plain`, and of any attributes beyond those `covered`, which a user added."""
    added = {name: value for name, value in vars(instance).items() if name not in covered}
    return added | {_KEY: {"format": FORMAT, **plain}}


def unpacked(instance: object, public_name: str, state: State) -> State:
    """Return the plain data of a state of any format, and give `instance` the user's attributes."""
    added = dict(state)
    if _KEY in added:
        plain: State = dict(added.pop(_KEY))
        if (number := plain.pop("format")) > FORMAT:
            raise pickle.UnpicklingError(
                f"this {public_name} was pickled by a newer fastunli, in format {number}. The "
                f"installed one reads formats up to {FORMAT}; upgrade it"
            )
    else:
        plain = UPGRADES[public_name](added)
    vars(instance).update(added)
    return plain


def _labels(coordinate: Any) -> Any:
    """Return a NumPy array; or an Index, for a type that NumPy lacks, such as intervals."""
    if coordinate.ndim == 1:
        index = coordinate.variable.to_index()
        if not isinstance(index.dtype, np.dtype) and index.inferred_type != "string":
            return index
    return coordinate.to_numpy()


def plain_array(array: Any) -> Any:
    """Take a DataArray apart, since xarray's pickles hold its private classes. Pass on all else."""
    xarray = sys.modules.get("xarray")
    if xarray is None or not isinstance(array, xarray.DataArray):
        return array
    coords = dict(array.coords)
    indexes = []
    for index, members in array.xindexes.group_by_index():
        if len(members) > 1:  # a MultiIndex, which its levels make up again
            del coords[index.dim]
        if names := [name for name in members if name not in array.dims]:
            indexes.append(names)
    return {
        "values": array.data,
        "dims": array.dims,
        "coords": {name: (x.dims, _labels(x), x.attrs) for name, x in coords.items()},
        "indexes": indexes,  # beyond those that dimensions have anyway
        "name": array.name,
        "attrs": array.attrs,
    }


def restored_array(plain: Any) -> Any:
    """Undo `plain_array`."""
    if not isinstance(plain, dict):
        return plain
    import xarray

    array = xarray.DataArray(*(plain[key] for key in ("values", "coords", "dims", "name", "attrs")))
    for names in plain["indexes"]:
        array = array.set_xindex(names)
    return array
