"""Apply the rule for labels to inputs that are about to become plain arrays."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._warning import warn
from . import rule
from .axes import Axis, Labels, axes_of, is_frame, is_labelled, is_named_array, loaded

Convert: TypeAlias = Callable[[str, Any], NDArray[Any]]  # an input's name and value, to its array


def all_axes(name: str, value: Any) -> list[Axis]:
    """Do what `axes_of` does, for a list of labelled items too. Those are stacked as they stand."""
    if not (isinstance(value, list | tuple) and is_labelled(value)):
        return axes_of(value)
    items = {f"{name}[{i}]": all_axes(f"{name}[{i}]", item) for i, item in enumerate(value)}
    _require_agreement(items)
    return [Axis(), *next(filter(None, items.values()))]


def labels_of(name: str, value: Any, axis: int = 0) -> Labels | None:
    axes = all_axes(name, value)
    return axes[axis].labels if -len(axes) <= axis < len(axes) else None


def _along_each_axis(axes: Mapping[str, list[Axis]]) -> Iterator[tuple[str, rule.Given]]:
    depth = max(map(len, axes.values()), default=0)
    for axis in range(-depth, 0):
        along = {name: own[axis].labels for name, own in axes.items() if len(own) >= -axis}
        yield axis_name(axis, depth), along


def _require_agreement(axes: Mapping[str, list[Axis]]) -> None:
    for what, along in _along_each_axis(axes):
        rule.require_agreement(what, along)
    rule.require_agreement("dimension", {name: _dimensions(own) for name, own in axes.items()})


def require_agreement(given: Mapping[str, Any]) -> None:
    """Refuse labels that disagree, among inputs whose axes will pair from the right."""
    axes = {name: all_axes(name, value) for name, value in given.items()}
    _require_agreement(axes)
    frames = [name for name, x in given.items() if is_frame(x) or is_frame(x, "dask.dataframe")]
    for what, along in _along_each_axis({name: axes[name] for name in frames}):
        rule.require_equality(what, along)


def axis_name(axis: int, depth: int) -> str:
    return "row" if depth == 1 else {-2: "row", -1: "column"}.get(axis, "axis")


def _dimensions(axes: Sequence[Axis]) -> tuple[Hashable, ...] | None:
    names = tuple(axis.dimension for axis in axes)
    return names if names and None not in names else None


class Labelled:
    """This holds an array, with the axes that it had as a container."""

    def __init__(self, name: str, value: Any, convert: Convert) -> None:
        value = loaded(value)
        self.name, self.values = name, convert(name, value)
        self.axes = all_axes(name, value) or [Axis()] * self.values.ndim

    def take(self, axis: int, order: rule.Order) -> None:
        if not isinstance(order, slice):
            self.values = self.values.take(order, axis)
            labels, dimension = self.axes[axis]
            self.axes[axis] = Axis(rule.taken(labels, order), dimension)

    def transpose(self, leading: rule.Order) -> None:
        if not isinstance(leading, slice):
            order = [*leading, *range(len(leading), self.values.ndim)]
            self.values, self.axes = self.values.transpose(order), [self.axes[i] for i in order]


def _line_up(depths: Mapping[Labelled, int]) -> None:
    """Align so many leading axes of each. They broadcast, and so pair from the right."""
    varying = {x: depth for x, depth in depths.items() if np.prod(x.values.shape[:depth]) > 1}
    names = {x: _dimensions(x.axes[:depth]) for x, depth in varying.items()}
    most = max((len(x) for x in names.values() if x), default=0)
    whole = {x: own for x, own in names.items() if own is None or len(own) == most}
    orders = rule.align("dimension", {x.name: own for x, own in whole.items()})
    for x in whole:
        x.transpose(orders[x.name])

    deepest = max(varying.values(), default=0)
    for back in range(-deepest, 0):
        along = {x: depth + back for x, depth in varying.items() if depth + back >= 0}
        along = {x: axis for x, axis in along.items() if x.values.shape[axis] > 1}
        if len({x.values.shape[axis] for x, axis in along.items()}) > 1:
            return  # the caller refuses the shapes
        named = {x.axes[i].dimension: x.name for x, i in along.items() if x.axes[i].dimension}
        if len(named) > 1:
            listed = " and ".join(f"{key!r} of {name}" for key, name in named.items())
            warn(
                f"the dimensions {listed} are paired by position, though their names differ. "
                "To cross them, broadcast both first; if they are one, give them one name"
            )
        labels = {x.name: x.axes[axis].labels for x, axis in along.items()}
        orders = rule.align(axis_name(back, deepest), labels)
        for x, axis in along.items():
            x.take(axis, orders[x.name])


def broadcastable(given: Mapping[str, Any], convert: Convert) -> list[NDArray[Any]]:
    """Return the inputs as arrays, aligned along every axis on which they broadcast."""
    arrays = [Labelled(name, value, convert) for name, value in given.items()]
    _line_up({x: x.values.ndim for x in arrays})
    return [x.values for x in arrays]


def moments(mean: Any, cov: Any, convert: Convert) -> tuple[Labelled, Labelled]:
    """Return means of shape (..., K) and covariances of shape (..., K, K), in the order of the
    means.
    """
    means, covs = Labelled("mean", mean, convert), Labelled("cov", cov, convert)
    if not means.axes or covs.values.shape[-2:] != 2 * means.values.shape[-1:]:
        return means, covs  # the caller refuses the shapes
    _require_strategies_last(means, covs, 2)
    _line_up({means: len(means.axes) - 1, covs: len(covs.axes) - 2})
    _require_own_axes(means.axes, "cov", [*covs.axes[:-2], covs.axes[-1]])

    # A covariance's rows and columns are the same variables, so either's labels serve for both.
    sides = {"the rows of cov": covs.axes[-2].labels, "the columns of cov": covs.axes[-1].labels}
    labels = means.axes[-1].labels
    covs.take(-1, rule.align("variable", sides)["the columns of cov"])
    known = [axis.labels for axis in covs.axes[-2:] if rule.are_related(labels, axis.labels)]
    if known:
        order = rule.align("variable", {"mean": labels, "cov": known[0]})["cov"]
        covs.take(-2, order)
        covs.take(-1, order)
    elif rule.are_related(*sides.values()):
        rule.keep_positions("variable", sides, "mean has none of them, so it follows the rows")
    return means, covs


def arms(mean: Any, sd: Any, convert: Convert) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return means and standard deviations of shape (..., K), in the order of the means."""
    means, sds = Labelled("mean", mean, convert), Labelled("sd", sd, convert)
    _require_strategies_last(means, sds, 1)
    _line_up({x: x.values.ndim for x in (means, sds)})
    _require_own_axes(means.axes, "sd", sds.axes)
    return means.values, sds.values


def _require_own_axes(mean: Sequence[Axis], name: str, spread: Sequence[Axis]) -> None:
    """Refuse a spread that has the labels of another axis of the mean.

    The axes pair from the right, which labels may belie when two have the same length.
    """
    labels = [axis.labels for axis in mean]
    for back in range(-min(len(spread), len(mean)), 0):
        rule.require_own_axis(name, spread[back].labels, "mean", labels[back], labels)


def _require_strategies_last(means: Labelled, spreads: Labelled, axes: int) -> None:
    """Refuse DataArrays whose strategies are not last.

    Position alone marks the strategies, so no transposing can settle a disagreement on them.
    """
    mean, spread = (tuple(axis.dimension for axis in x.axes) for x in (means, spreads))
    astray = {*mean[:-1]} & {*spread[-axes:]} | {*mean[-1:]} & {*spread[:-axes]}
    is_misplaced = "strategy" in (*mean[:-1], *spread[:-axes])
    if is_misplaced or (astray - {None} and mean[-1] not in spread[-axes:]):
        raise ValueError(
            f"mean has the dimensions {mean} and {spreads.name} {spread}; transpose or broadcast "
            "them, so that the strategies come last in both"
        )


def named(
    title: str, names: Collection[Any], given: rule.Given
) -> tuple[list[Hashable], dict[str, rule.Order]]:
    """Return names for an axis, and how to put the `given` inputs, of the same length, in their
    order.

    The inputs' own labels reorder them. Any other names replace the labels of the first.
    """
    listed = np.asarray(names).tolist() if is_named_array(names) else list(names)
    own = [x for x in given.values() if x is not None and not rule.only_counts(x)]
    for keys in (listed, labels_of(title, names)):  # a Series may map old names to new ones
        if any(rule.are_the_same(keys, labels) for labels in own):
            return listed, rule.align("column", {title: keys, **given})
    rule.keep_positions("column", {**given, title: listed}, f"{title} names the first by position")
    return listed, rule.align("column", given)


def turned_alike(given: Mapping[str, Any]) -> list[Any]:
    """Transpose DataArrays that have the same dimensions to the order of the first."""
    names = {name: _dimensions(axes_of(x)) for name, x in given.items() if is_named_array(x)}
    orders = rule.align("dimension", names)
    return [
        x.transpose(*rule.taken(x.dims, orders[name])) if name in names else x
        for name, x in given.items()
    ]
