"""Weigh a study's value to a population against its cost, at each size."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import alignment, axis_roles, matching, opening
from .._arrays.array import Array
from .._arrays.axes import Axis
from .._arrays.checks import common_shape
from .._arrays.parsing import numbers
from .._pickling import packed, plain_array, restored_array, unpacked
from .._sweeps import loops
from .._sweeps.arguments import added_axes
from .._sweeps.scenarios import Along, Scenarios
from .._typing import Floats, Numbers
from .._warning import AccuracyWarning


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
    by_size = added_axes(scenarios, n, sizes)
    known, amounts = _lined_up(amounts, scenarios, wtp, by_size._replace(shape=sizes.shape))
    summed = tuple(axis - len(scenarios.shape + wtp.shape) - 1 for axis in over)
    fixed, each, people = (*(_paid_once(x, summed) for x in amounts[:2]), amounts[2].values)

    values = evsi(np.append(sizes, np.inf)).reshape(*scenarios.shape, *wtp.shape, len(sizes) + 1)
    ceiling = np.atleast_1d(people).max(axis=-1, keepdims=True) * values[..., -1:]
    worth, ceiling = (x.sum(summed, keepdims=True) for x in (people * values[..., :-1], ceiling))
    cost = study_cost(sizes, fixed, each)
    flat_indices = scenarios.flat_indices.reshape(scenarios.shape + (1,) * len(wtp.shape))
    loops.warn(
        scenarios,
        [
            (flat_index, warning)
            for warning, where in edge_caveats(StudySize(sizes, cost, worth), ceiling[..., 0])
            for flat_index in np.unique(np.where(where, flat_indices, -1)).tolist()
            if flat_index >= 0
        ],
    )

    cost, worth = (x.squeeze(tuple(i for i in summed if i >= -x.ndim)) for x in (cost, worth))
    if scenarios.grid is not None:
        whole = scenarios.result(values[..., :-1], wtp, Along("n", sizes.shape, sizes))
        kept = whole.sum([whole.dims[i] for i in summed])
        names = [name for name in known if name in kept.dims or name not in whole.dims]
        cost, worth = (
            alignment.labelled(x, names, amounts).assign_coords(kept.coords)
            for x in np.broadcast_arrays(cost, worth)
        )
    return StudySize(sizes, cost, worth, None if wtp.scenarios else wtp.labels)


def _paid_once(cost: Array, axes: tuple[int, ...]) -> Any:
    """Shrink `cost` to length 1 along `axes`, whose scenarios share one study and its cost."""
    present = tuple(axis for axis in axes if axis >= -len(cost.shape))
    highest = cost.values.max(present, keepdims=True, initial=0)
    if (cost.values != highest).any():
        raise ValueError(
            f"one study serves the scenarios of `over`, so they share one {cost.title}"
        )
    return highest


def _lined_up(
    amounts: list[Array], scenarios: Scenarios, wtp: Along, n: Along
) -> tuple[alignment.Dimensions, list[Array]]:
    """Align the costs and the population with the EVSI. Return the dimensions, and the amounts.

    In a named sweep, any other axes of the amounts become leading dimensions. Elsewhere they stay
    where they are.
    """
    shape = scenarios.shape + wtp.shape + n.shape
    added = [*wtp.dimensions(), "n"]
    scenarios.require_free(added)
    theirs = [axis for x in amounts for axis in x.labelled]
    axes = [x.axis for x in scenarios.dimensions.values()] or [Axis()] * len(scenarios.shape)
    axes += [*_axes(wtp, wtp.dimensions(), theirs), *_axes(n, ["n"], theirs)]
    evsi = Array("the EVSI", np.broadcast_to(0.0, shape), tuple(axes))
    known = alignment.dimensions_of([evsi], [0])
    amounts = [_with_n(alignment.unstacked(x, known), n) for x in amounts]
    if scenarios.grid is None:  # a result without labels has no place for a new dimension
        amounts = [_without_new_dimensions(x, known) for x in amounts]
    else:
        named = alignment.dimensions_of(amounts, [0] * len(amounts))
        bare = [x.shape[: -len(shape)] for x in amounts if not any(y.dimension for y in x.axes)]
        extra = Along("population", common_shape({str(x): x for x in [(), *bare]}))
        leading = {
            x: alignment.Dimension("population", length, Axis(None, x, x))
            for x, length in zip(extra.dimensions(), extra.shape, strict=True)
        }
        known = {k: x for k, x in named.items() if k not in known} | leading | known
    given = [x.shape for x in amounts]
    _, *amounts = alignment.lined_up([evsi, *amounts], [0] * (1 + len(amounts)), known)

    try:
        whole = common_shape({"the EVSI": shape} | {x.title: x.shape for x in amounts if x.shape})
    except ValueError as error:
        column = (-1, *[1] * len(shape))
        by_scenario = scenarios.shape + (1,) * (len(wtp.shape) + 1)
        raise ValueError(
            f"{error}. The EVSI's axes are any scenarios, then the WTP values, then n. For a study "
            f"with each of several populations or costs, reshape them to {column}"
            + f"; for one in each scenario, to {by_scenario}"
            * bool(scenarios.shape)
        ) from None
    axis_roles.require_room(3 * 8 * np.prod(whole, dtype=float), f"studies of shape {whole}")
    for amount, before in zip(amounts, given, strict=True):
        if amount.shape == before:
            axis_roles.refuse_coincidence(amount, scenarios.shape, [*["wtp"] * len(wtp.shape), "n"])
    return known, amounts


def _axes(along: Along, names: Sequence[Any], others: Sequence[Axis]) -> Iterator[Axis]:
    """Label the axes of the WTP or the sizes: with labels that `others` share, or by value."""
    given = along.given.axes if along.given and along.given.shape else [Axis()] * len(names)
    for name, axis in zip(names, given, strict=True):
        is_shared = any(
            matching.are_the_same(axis.labels, x.labels)
            or matching.are_related(axis.labels, x.labels)
            for x in others
        )
        by_value = along.labels.tolist() if len(names) == 1 and not along.scenarios else None
        yield Axis(axis.labels if is_shared else by_value, name, name)


def _with_n(amount: Array, n: Along) -> Array:
    """Rename to "n" any axis of `amount` that has the name of the sizes' axis."""
    names = {axis.name for axis in n.given.labelled} - {None} if n.given else set()
    axes = [
        Axis(x.labels, x.dimension and "n", "n") if x.name in names else x for x in amount.labelled
    ]
    return replace(amount, labelled=tuple(axes))


def _without_new_dimensions(amount: Array, known: alignment.Dimensions) -> Array:
    axes = [x if x.dimension in known else x._replace(dimension=None) for x in amount.labelled]
    return replace(amount, labelled=tuple(axes))


def edge_caveats(
    study: StudySize, ceiling: Any
) -> Iterator[tuple[AccuracyWarning, NDArray[np.bool_]]]:
    """Say where the best size may lie outside those tried. No EVSI passes the `ceiling`."""
    sizes, places = np.unique(study.n, return_index=True)
    if len(sizes) < 2:
        return
    enbs = np.asarray(study.enbs)[..., places]
    best = np.asarray(study.best_n)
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


@overload
def discounted_population(  # type: ignore[overload-overlap]
    incidence: float, years: float, discount: float = 0.0, *, delay: float = 0.0
) -> float: ...
@overload
def discounted_population(
    incidence: Numbers, years: Numbers, discount: Numbers = 0.0, *, delay: Numbers = 0.0
) -> Floats: ...
@overload
def discounted_population(
    incidence: ArrayLike, years: ArrayLike, discount: ArrayLike = 0.0, *, delay: ArrayLike = 0.0
) -> Any: ...
def discounted_population(
    incidence: ArrayLike, years: ArrayLike, discount: ArrayLike = 0.0, *, delay: ArrayLike = 0.0
) -> Any:
    """Count the people a decision will affect, discounted to the present.

    Each year's people count at the start of that year, so the first year is not discounted:
    the sum of ``incidence / (1 + discount)**t`` over ``t = delay, ..., delay + years - 1``.

    Parameters
    ----------
    incidence : array_like
        People affected each year.
    years : array_like
        For how many years.
    discount : array_like, default 0
        The yearly rate, such as 0.035. It must be below 1.
    delay : array_like, default 0
        Years until the first of them. Pass 1 to count each year at its end.

    Returns
    -------
    float or array
        Multiply a per-person EVPI, EVPPI or EVSI by this. It keeps the labels of the arguments,
        as a DataArray, a Series or a DataFrame.

    Examples
    --------
    >>> print(f"{fu.discounted_population(1000, 2, 0.25):.0f}")
    1800
    """
    given = {"incidence": incidence, "years": years, "discount": discount, "delay": delay}
    arrays = [numbers(x, least=0) for x in opening.arrays(given).values()]
    known = alignment.dimensions_of(arrays, inner := [0] * len(arrays))
    arrays = [alignment.unstacked(x, known) for x in arrays]
    alignment.require_one_order(arrays, inner, known)
    arrays = alignment.lined_up(arrays, inner, known)
    common_shape({x.title: x.shape for x in arrays})
    people, span, rate, wait = (x.values for x in arrays)
    if (rate >= 1).any():
        raise ValueError(
            f"discount is a rate such as 0.035, so {rate.max():g} means {rate.max():,.0%} a year; "
            f"for {rate.max():g}%, pass {rate.max() / 100:g}"
        )
    force = np.log1p(rate)
    with np.errstate(invalid="ignore"):
        annuity = np.where(force > 0, np.expm1(-force * span) / np.expm1(-force), span)
    return alignment.relabelled((people * annuity * np.exp(-force * wait))[()], known, arrays)


@dataclass(frozen=True, eq=False)
class StudySize:
    """The value and the cost of a study at each size, from ``study_size``.

    Attributes
    ----------
    n, cost : ndarray, shape (N,)
        The sizes tried, and what each costs.
    evsi, enbs : ndarray, shape (..., N)
        The EVSI for the whole population, and that less the cost: the expected net benefit
        of sampling. The axes in front are those of the populations, the scenarios and the WTP.
    best_n, best_enbs : float or ndarray, shape (...)
        The size with the largest net benefit, and that benefit. Both are 0, meaning no
        study, where no size repays its cost.

    Examples
    --------
    >>> study = fu.example_psa().study_size(20_000, n=[50, 500], n0=100, population=1,
    ...                                     fixed_cost=1e6)
    >>> print(study.best_n)
    0.0
    """

    __module__ = "fastunli"

    n: Floats
    cost: Floats
    evsi: Floats
    _wtp: Floats | None = field(default=None, repr=False)  # for the title of the plot

    def __getstate__(self) -> dict[str, Any]:
        arrays = {"n": self.n, "cost": self.cost, "evsi": self.evsi, "wtp": self._wtp}
        plain = {name: plain_array(array) for name, array in arrays.items()}
        return packed(self, ("n", "cost", "evsi", "_wtp"), plain)

    def __setstate__(self, state: dict[str, Any]) -> None:
        plain = unpacked(self, "StudySize", state)
        arrays = (restored_array(plain[name]) for name in ("n", "cost", "evsi", "wtp"))
        StudySize.__init__(self, *arrays)

    @property
    def enbs(self) -> Floats:
        return self.evsi - self.cost

    @property
    def best_enbs(self) -> float | Floats:
        return cast(Floats, np.maximum(self.enbs.max(axis=-1), 0))

    @property
    def best_n(self) -> float | Floats:
        return cast(
            Floats, (self.best_enbs > 0) * self.n[np.argmax(np.asarray(self.enbs), axis=-1)]
        )
