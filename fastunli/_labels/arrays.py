"""Refuse labels that disagree, in a mix of containers that no one library can align."""

from collections.abc import Iterator, Mapping
from typing import Any

from . import rule
from .axes import Axis, axes_of, dimensions, is_frame, is_labelled


def _all_axes(name: str, value: Any) -> list[Axis]:
    """Do what `axes_of` does, for a list of labelled items too. Those are stacked as they stand."""
    if not (isinstance(value, list | tuple) and is_labelled(value)):
        return axes_of(value)
    items = {f"{name}[{i}]": _all_axes(f"{name}[{i}]", item) for i, item in enumerate(value)}
    _require_agreement(items)
    return [Axis(), *next(filter(None, items.values()))]


def _along_each_axis(axes: Mapping[str, list[Axis]]) -> Iterator[tuple[str, rule.Given]]:
    depth = max(map(len, axes.values()), default=0)
    for axis in range(-depth, 0):
        along = {name: own[axis].labels for name, own in axes.items() if len(own) >= -axis}
        yield rule.axis_name(axis, depth), along


def _require_agreement(axes: Mapping[str, list[Axis]]) -> None:
    rule.require_agreement("dimension", {name: dimensions(own) for name, own in axes.items()})
    for what, along in _along_each_axis(axes):
        rule.require_agreement(what, along)


def require_agreement(given: Mapping[str, Any]) -> None:
    """Refuse labels that disagree, among inputs whose axes will pair from the right."""
    axes = {name: _all_axes(name, value) for name, value in given.items()}
    _require_agreement(axes)
    frames = [name for name, x in given.items() if is_frame(x) or is_frame(x, "dask.dataframe")]
    for what, along in _along_each_axis({name: axes[name] for name in frames}):
        rule.require_equality(what, along)
