"""Weigh a study's value to a population against its cost, at each size."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import common_shape
from .._inputs import judging, lining
from .._inputs.array import Array
from .._labels import matching
from .._labels.axes import Axis
from .._typing import Floats
from .._warning import AccuracyWarning
from .inputs import numbers
from .scenarios import Along, Scenarios
from .study import StudySize


def study_cost(n: Any, fixed_cost: Any, cost_per_observation: Any) -> Any:
    return (fixed_cost + cost_per_observation * n) * (n > 0)


def weighed(
    evsi: Callable[[Floats], Floats],
    given: Sequence[Array],
    scenarios: Scenarios,
    wtp: Along,
    over: Sequence[int],
) -> StudySize:
    """Weigh a study at each size.

    `given` has the sizes, the two costs and the population. `evsi` is for one person. One study
    serves all the scenarios along the axes `over`.
    """
    n, *amounts = (numbers(x, least=0) for x in given)
    if n.values.ndim > 1 or not n.values.size:
        raise ValueError("n must list the study sizes to try")
    sizes = n.values.ravel()
    by_size = scenarios.along(n, sizes)
    known, amounts = _lined_up(amounts, scenarios, wtp, by_size._replace(shape=sizes.shape))
    summed = tuple(axis - len(scenarios.shape + wtp.shape) - 1 for axis in over)
    fixed, each, people = (*(_paid_once(x, summed) for x in amounts[:2]), amounts[2].values)

    values = evsi(np.append(sizes, np.inf)).reshape(*scenarios.shape, *wtp.shape, len(sizes) + 1)
    ceiling = np.atleast_1d(people).max(axis=-1, keepdims=True) * values[..., -1:]
    worth, ceiling = (x.sum(summed, keepdims=True) for x in (people * values[..., :-1], ceiling))
    cost = study_cost(sizes, fixed, each)
    places = scenarios.places.reshape(scenarios.shape + (1,) * len(wtp.shape))
    scenarios.warn(
        (place, warning)
        for warning, where in edge_caveats(StudySize(sizes, cost, worth), ceiling[..., 0])
        for place in np.unique(np.where(where, places, -1)).tolist()
        if place >= 0
    )

    cost, worth = (x.squeeze(tuple(i for i in summed if i >= -x.ndim)) for x in (cost, worth))
    if scenarios.grid is not None:
        whole = scenarios.result(values[..., :-1], wtp, Along("n", sizes.shape, sizes))
        kept = whole.sum([whole.dims[i] for i in summed])
        names = [name for name in known if name in kept.dims or name not in whole.dims]
        cost, worth = (
            lining.labelled(x, names, amounts).assign_coords(kept.coords)
            for x in np.broadcast_arrays(cost, worth)
        )
    return StudySize(sizes, cost, worth, None if wtp.scenarios else wtp.labels)


def _paid_once(cost: Array, axes: tuple[int, ...]) -> Any:
    """Cut a cost to length 1 along the axes whose scenarios share one study."""
    own = tuple(axis for axis in axes if axis >= -len(cost.shape))
    highest = cost.values.max(own, keepdims=True, initial=0)
    if (cost.values != highest).any():
        raise ValueError(
            f"one study serves the scenarios of `over`, so they share one {cost.title}"
        )
    return highest


def _lined_up(
    amounts: list[Array], scenarios: Scenarios, wtp: Along, n: Along
) -> tuple[lining.Dimensions, list[Array]]:
    """Make amounts broadcast against the EVSI. Return them after the dimensions of the result.

    In a named sweep, their other axes become dimensions in front. Elsewhere they stay in place.
    """
    shape, own_names = scenarios.shape + wtp.shape + n.shape, [*wtp.dimensions(), "n"]
    scenarios.require_free(own_names)
    theirs = [axis for x in amounts for axis in x.labelled]
    axes = [x.axis for x in scenarios.dimensions.values()] or [Axis()] * len(scenarios.shape)
    axes += [*_axes(wtp, wtp.dimensions(), theirs), *_axes(n, ["n"], theirs)]
    evsi = Array("the EVSI", np.broadcast_to(0.0, shape), tuple(axes))
    known = lining.dimensions_of([evsi], [0])
    amounts = [_with_n(lining.unstacked(x, known), n) for x in amounts]
    if scenarios.grid is None:  # a result without labels has no place for a new dimension
        amounts = [_without_new_dimensions(x, known) for x in amounts]
    else:
        named = lining.dimensions_of(amounts, [0] * len(amounts))
        bare = [x.shape[: -len(shape)] for x in amounts if not any(y.dimension for y in x.axes)]
        extra = Along("population", common_shape({str(x): x for x in [(), *bare]}))
        leading = {
            x: lining.Dimension("population", length, Axis(None, x, x))
            for x, length in zip(extra.dimensions(), extra.shape, strict=True)
        }
        known = {k: x for k, x in named.items() if k not in known} | leading | known
    given = [x.shape for x in amounts]
    _, *amounts = lining.lined_up([evsi, *amounts], [0] * (1 + len(amounts)), known)

    try:
        whole = common_shape({"the EVSI": shape} | {x.title: x.shape for x in amounts if x.shape})
    except ValueError as error:
        column, own = (-1, *[1] * len(shape)), scenarios.shape + (1,) * (len(wtp.shape) + 1)
        raise ValueError(
            f"{error}. The EVSI's axes are any scenarios, then the WTP values, then n. For a study "
            f"with each of several populations or costs, reshape them to {column}"
            + f"; for one in each scenario, to {own}"
            * bool(scenarios.shape)
        ) from None
    judging.require_room(3 * 8 * np.prod(whole, dtype=float), f"studies of shape {whole}")
    for amount, before in zip(amounts, given, strict=True):
        if amount.shape == before:
            judging.refuse_coincidence(amount, scenarios.shape, [*["wtp"] * len(wtp.shape), "n"])
    return known, amounts


def _axes(along: Along, names: Sequence[Any], others: Sequence[Axis]) -> Iterator[Axis]:
    """Label the axes of the WTP or the sizes: as given if others share that, or else by value."""
    own = along.given.axes if along.given and along.given.shape else [Axis()] * len(names)
    for name, axis in zip(names, own, strict=True):
        is_shared = any(
            matching.are_the_same(axis.labels, x.labels)
            or matching.are_related(axis.labels, x.labels)
            for x in others
        )
        by_value = along.labels.tolist() if len(names) == 1 and not along.scenarios else None
        yield Axis(axis.labels if is_shared else by_value, name, name)


def _with_n(amount: Array, n: Along) -> Array:
    """Call an axis "n" if it has the name that the sizes were given under."""
    names = {axis.name for axis in n.given.labelled} - {None} if n.given else set()
    axes = [
        Axis(x.labels, x.dimension and "n", "n") if x.name in names else x for x in amount.labelled
    ]
    return replace(amount, labelled=tuple(axes))


def _without_new_dimensions(amount: Array, known: lining.Dimensions) -> Array:
    axes = [x if x.dimension in known else x._replace(dimension=None) for x in amount.labelled]
    return replace(amount, labelled=tuple(axes))


def edge_caveats(
    study: StudySize, ceiling: Any
) -> Iterator[tuple[AccuracyWarning, NDArray[np.bool_]]]:
    """Say where the best size may lie outside those tried. No EVSI passes the `ceiling`."""
    sizes, places = np.unique(study.n, return_index=True)
    if len(sizes) < 2:
        return
    enbs, best = np.asarray(study.enbs)[..., places], np.asarray(study.best_n)
    could_repay = ceiling > np.asarray(study.cost)[..., places[-1]]
    rising = (best == 0) & (enbs[..., -1] > enbs[..., -2]) & could_repay
    if (too_large := np.asarray((best == sizes[-1]) | rising)).any():
        text = (
            f"the net benefit of sampling is still rising at n = {sizes[-1]:,.12g}, the largest "
            "size tried, so the best size may be beyond it; try larger sizes"
        )
        yield AccuracyWarning(text, "the largest size"), too_large
    if sizes[0] > 1 and (too_small := np.asarray(best == sizes[0])).any():
        text = (
            f"the best size is n = {sizes[0]:,.12g}, the smallest size tried, so a smaller one "
            "may be better; try smaller sizes, from 0"
        )
        yield AccuracyWarning(text, "the smallest size"), too_small
