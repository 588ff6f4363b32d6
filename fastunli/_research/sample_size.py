"""Weigh a study's value to a population against its cost, at each size."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import alignment, axis_roles, matching, opening
from .._arrays.array import Array
from .._arrays.axes import Axis, is_named_array
from .._arrays.checks import common_shape
from .._arrays.parsing import numbers
from .._pickling import packed, plain_array, restored_array, unpacked
from .._sweeps import loops
from .._sweeps.arguments import added_axes
from .._sweeps.scenarios import Along, Scenarios
from .._typing import Floats, Numbers
from .._warning import AccuracyWarning
from .size_search import LADDER, Evsi, Search

_WORTH_SAYING = 1.01  # times the best ENBS of the sizes given
_SEARCHED = 0.5  # of the best ENBS: sizes that could reach this are computed
_SHOWN = 1.3  # times the largest size that does reach that


class Budget:
    """A study's costs and population at any size, aligned with the EVSI of one person."""

    def __init__(
        self,
        n: Array | None,
        amounts: Sequence[Array],
        population: Callable[[Any], Any] | None,
        scenarios: Scenarios,
        wtp: Along,
        over: Sequence[int],
    ) -> None:
        """Align the two costs and the population, which is last in `amounts` or else a function.

        One study serves all the scenarios along the axes `over`.
        """
        self.scenarios, self.wtp = scenarios, wtp
        self.given = None if n is None else numbers(n, least=0).values.ravel()
        by_size = Along("n", (1,), np.ones(1))
        if n is not None:
            if n.values.ndim > 1 or not n.values.size:
                raise ValueError("n must list the study sizes to try; omit it to find the best")
            by_size = added_axes(scenarios, n, self.given)._replace(shape=(n.values.size,))
        amounts = [numbers(x, least=0) for x in amounts]
        self._population = population and functools.cache(functools.partial(_people, population))
        if self._population:
            # Positions stand in for the function's values, so that we align those only once.
            first = self._population(1.0 if self.given is None else self.given[0])
            positions = np.arange(first.values.size).reshape(*first.shape, 1)
            axes = (*first.labelled, Axis()) if first.labelled else ()
            amounts.append(replace(first, values=positions, labelled=axes))
        self._known, self._amounts = _lined_up(amounts, scenarios, wtp, by_size)
        for amount in self._amounts:
            if n is None and amount.shape[-1:] > (1,):
                raise ValueError(
                    f"{amount.title} has a value for each of {amount.shape[-1]} sizes, and there "
                    "is no n. For a study with each value, pass a column such as [[1e3], [1e4]]; "
                    "in a sweep, label the values by their scenarios; and for a population that "
                    "depends on the size, pass a function of n"
                )
        self._summed = tuple(axis - len(scenarios.shape + wtp.shape) - 1 for axis in over)
        self._fixed, self._each = (_paid_once(x, self._summed) for x in self._amounts[:2])

    @property
    def limits_the_size(self) -> bool:
        """Whether the largest studies are worse, as they cost more or leave nobody to gain."""
        if np.all(self._each > 0):
            return True
        people = self.worth(LADDER[[0, -1]], np.ones((*self.scenarios.shape, *self.wtp.shape, 2)))
        return bool(np.all((self._each > 0) | (people[..., 1:] <= 1e-3 * people[..., :1])))

    def _at(self, amount: Any, sizes: Floats) -> Any:
        """Interpolate an amount that has a value for each of the sizes given."""
        if self.given is None or sizes is self.given or np.shape(amount)[-1:] <= (1,):
            return amount
        order = np.argsort(self.given)
        curve = functools.partial(np.interp, sizes, self.given[order])
        return np.apply_along_axis(curve, -1, amount[..., order]) if sizes.size else amount[..., :0]

    def cost(self, sizes: Floats) -> Floats:
        fixed, each = self._at(self._fixed, sizes), self._at(self._each, sizes)
        return np.asarray((fixed + each * sizes) * (sizes > 0))

    def worth(self, sizes: Floats, evsi: Floats) -> Floats:
        """Scale the EVSI to the population, and add up the scenarios that share a study."""
        people = self._amounts[2].values
        if self._population is None:
            people = self._at(people, sizes)
        else:
            table = [self._population(n).values.ravel() for n in sizes.tolist()]
            people = np.reshape(table, (len(sizes), people.size)).T[people[..., 0]]
        return np.asarray((people * evsi).sum(self._summed, keepdims=True))

    def benefit(self, sizes: Floats, evsi: Floats) -> Floats:
        return self.worth(sizes, evsi) - self.cost(sizes)

    def result(self, sizes: Floats, evsi: Floats) -> StudySize:
        cost, worth = (
            x.squeeze(tuple(i for i in self._summed if i >= -x.ndim))
            for x in (self.cost(sizes), self.worth(sizes, evsi))
        )
        if self.scenarios.grid is not None:
            whole = self.scenarios.result(evsi, self.wtp, Along("n", sizes.shape, sizes))
            kept = whole.sum([whole.dims[i] for i in self._summed])
            names = [name for name in self._known if name in kept.dims or name not in whole.dims]
            cost, worth = (
                alignment.labelled(x, names, self._amounts).assign_coords(kept.coords)
                for x in np.broadcast_arrays(cost, worth)
            )
        return StudySize(sizes, cost, worth, None if self.wtp.scenarios else self.wtp.labels)


def _people(population: Callable[[Any], Any], n: float) -> Array:
    """Call a user's function on one size. A formula may fall below zero, where nobody is left."""
    size = int(n) if n == int(n) else n
    people = numbers(opening.array(f"population({size})", population(size)))
    return replace(people, title="population", values=np.maximum(people.values, 0))


def best_size(budget: Budget, evsi: Evsi, evpi: Floats, *, is_simulated: bool) -> StudySize:
    """Find the best size, and weigh the sizes around it. `evsi` and `evpi` are for one person."""
    if not budget.limits_the_size:
        raise ValueError(
            "nothing limits the size of this study, so none is best. Give a cost_per_observation, "
            "or a population that falls with n; or list the sizes to try, as n"
        )
    search = Search(evsi, budget.benefit, evpi)
    search.climb(_SEARCHED, is_simulated=is_simulated)
    sizes, values = search.refined()
    enbs = budget.benefit(sizes, values)
    is_near = enbs > _SEARCHED * enbs.max(axis=-1, keepdims=True)
    shown = sizes <= (_SHOWN * np.max(sizes * is_near, initial=0) or np.inf)
    return budget.result(sizes[shown], values[..., shown])


def given_sizes(budget: Budget, evsi: Evsi, *, is_simulated: bool) -> StudySize:
    """Weigh the sizes that were given, and warn if another size would do better."""
    sizes: Any = budget.given
    search = Search(evsi, budget.benefit, np.zeros((*budget.scenarios.shape, *budget.wtp.shape, 1)))
    values = search.compute(sizes)
    best = budget.benefit(sizes, values).max(axis=-1, initial=0)
    others = None
    if budget.limits_the_size:
        # A user's design need not take other sizes than those given.
        with contextlib.suppress(*[Exception] * is_simulated):
            search.climb(_WORTH_SAYING, is_simulated=is_simulated)
            others = search.refined()
    tried, enbs = (
        (LADDER, search.bounds()) if others is None else (others[0], budget.benefit(*others))
    )
    scenarios = budget.scenarios
    flat_indices = scenarios.flat_indices.reshape(scenarios.shape + (1,) * len(budget.wtp.shape))
    better = enbs.max(axis=-1) > _WORTH_SAYING * best
    better, flat_indices, found, gain, best = np.broadcast_arrays(
        better, flat_indices, tried[enbs.argmax(axis=-1)], enbs.max(axis=-1), best
    )
    said = []
    for i in np.flatnonzero(better):
        text = "a size that was not tried may do better, so try more sizes"
        if others is not None:
            text = (
                f"n = {found.flat[i]:,.0f} would have a net benefit of about "
                f"{_roughly(gain.flat[i])}, against {_roughly(best.flat[i])} "
                "at best for the sizes given. Leave the sizes out, to find the best"
            )
        said.append((int(flat_indices.flat[i]), AccuracyWarning(text, "the sizes given")))
    loops.warn(scenarios, said)
    return budget.result(sizes, values)


def _roughly(amount: float) -> str:
    return f"{float(f'{amount:.3g}'):,.12g}"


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
    """Make an `Axis` for each dimension of the WTP values or of the study sizes.

    The user's labels are kept if one of the `others` has them too. Otherwise the values label it.
    """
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


@overload
def discounted_population(  # type: ignore[overload-overlap]
    incidence: float, years: float, discount: float = 0.0, *, delay: float = 0.0, after: float = 0.0
) -> float: ...
@overload
def discounted_population(
    incidence: Numbers,
    years: Numbers,
    discount: Numbers = 0.0,
    *,
    delay: Numbers = 0.0,
    after: Numbers = 0.0,
) -> Floats: ...
@overload
def discounted_population(
    incidence: ArrayLike,
    years: ArrayLike,
    discount: ArrayLike = 0.0,
    *,
    delay: ArrayLike = 0.0,
    after: ArrayLike = 0.0,
) -> Any: ...
def discounted_population(
    incidence: ArrayLike,
    years: ArrayLike,
    discount: ArrayLike = 0.0,
    *,
    delay: ArrayLike = 0.0,
    after: ArrayLike = 0.0,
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
    after : array_like, default 0
        Leave out those who come before so many years from now, as when a study has yet to
        report. Each year's people come evenly over that year. The last year stays the same.

    Returns
    -------
    float or array
        Multiply a per-person EVPI, EVPPI or EVSI by this. It keeps the labels of the arguments,
        as a DataArray, a Series or a DataFrame.

    Examples
    --------
    >>> print(f"{fu.discounted_population(1000, 2, 0.25):.0f}")
    1800
    >>> print(f"{fu.discounted_population(1000, 2, 0.25, after=1.5):.0f}")
    400
    """
    given = {
        "incidence": incidence,
        "years": years,
        "discount": discount,
        "delay": delay,
        "after": after,
    }
    arrays = [numbers(x, least=0) for x in opening.arrays(given).values()]
    known = alignment.dimensions_of(arrays, inner := [0] * len(arrays))
    arrays = [alignment.unstacked(x, known) for x in arrays]
    alignment.require_one_order(arrays, inner, known)
    arrays = alignment.lined_up(arrays, inner, known)
    common_shape({x.title: x.shape for x in arrays})
    people, span, rate, wait, start = (x.values for x in arrays)
    if (rate >= 1).any():
        raise ValueError(
            f"discount is a rate such as 0.035, so {rate.max():g} means {rate.max():,.0%} a year; "
            f"for {rate.max():g}%, pass {rate.max() / 100:g}"
        )
    force = np.log1p(rate)

    def annuity(length: Any) -> Any:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(force > 0, np.expm1(-force * length) / np.expm1(-force), length)

    missed = np.clip(start - wait, 0, span)
    first = np.floor(missed)  # the year in which the results come, and the next
    second = np.minimum(first + 1, span)
    share = (missed - first) / np.maximum(second - first, 1e-300)
    left = annuity(span) - annuity(first) - share * (annuity(second) - annuity(first))
    total = people * np.maximum(left, 0) * np.exp(-force * wait)
    return alignment.relabelled(total[()], known, arrays)


@dataclass(frozen=True, eq=False)
class StudySize:
    """The value and the cost of a study at each size, from ``study_size``.

    Attributes
    ----------
    n, cost : ndarray, shape (N,)
        The sizes that were given, or else that the search chose; and what each costs.
    evsi, enbs : ndarray, shape (..., N)
        The EVSI for the whole population, and that less the cost: the expected net benefit
        of sampling. The axes in front are those of the populations, the scenarios and the WTP.
    best_n, best_enbs : float or ndarray, shape (...)
        The size with the largest net benefit, and that benefit. Both are 0, meaning no
        study, where no size repays its cost.

    Examples
    --------
    >>> study = fu.example_psa().study_size(20_000, n0=100, population=1, cost_per_observation=1e4)
    >>> print(study.best_n)
    0.0
    """

    __module__ = "fastunli"

    n: Floats
    cost: Floats
    evsi: Floats
    _wtp: Floats | None = field(default=None, repr=False)  # for `table`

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

    def near_best(self, tolerance: float = 0.05) -> tuple[Any, Any]:
        """Find the least and the greatest size whose net benefit is nearly the best.

        Parameters
        ----------
        tolerance : float, default 0.05
            The share of `best_enbs` that a size may lose. The sizes that a search chose are 6%
            apart or closer, for a share of up to 0.5.

        Returns
        -------
        low, high : float or ndarray
            Two of the sizes in `n`, with the shape of `best_n`. Both are 0 where no size pays.

        Examples
        --------
        >>> study = fu.example_psa().study_size(
        ...     20_000, n0={"rr_surgery": 60}, population=20_000, cost_per_observation=4000)
        >>> low, high = study.near_best(0.05)
        >>> bool(low < study.best_n < high)
        True
        """
        if not 0 <= tolerance < 1:
            raise ValueError(f"tolerance is a share such as 0.05, not {tolerance}")
        is_near = np.asarray(self.enbs) >= (1 - tolerance) * np.asarray(self.best_enbs)[..., None]
        low = np.where(is_near, self.n, self.n.max()).min(axis=-1)
        high = np.where(is_near, self.n, 0).max(axis=-1)
        pays = self.best_enbs > 0
        return pays * low, pays * high

    def table(self) -> dict[str, Any]:
        """Tabulate the value and the cost of each size.

        Returns
        -------
        dict
            Columns for `pandas.DataFrame`: any axes of scenarios or populations, ``wtp``, ``n``,
            ``evsi``, ``cost`` and ``enbs``.

        Examples
        --------
        >>> psa = fu.example_psa()
        >>> study = psa.study_size(20_000, n0=100, population=1e4, cost_per_observation=1e3)
        >>> list(study.table())
        ['wtp', 'n', 'evsi', 'cost', 'enbs']
        """
        enbs: Any = self.enbs
        if is_named_array(enbs):
            names = [*enbs.dims[:-1], *{"wtp"}.intersection(enbs.coords)]
            labels = {name: enbs[name].broadcast_like(enbs).to_numpy() for name in names}
        else:
            outer = enbs.shape[: -1 - (0 if self._wtp is None else self._wtp.ndim)]
            axes = Scenarios(outer).columns().items()
            labels = {k: x.reshape(outer + (1,) * (enbs.ndim - len(outer))) for k, x in axes}
        labels.setdefault("wtp", np.nan if self._wtp is None else self._wtp[..., None])
        columns = labels | {"n": self.n, "evsi": self.evsi, "cost": self.cost, "enbs": enbs}
        return {name: np.broadcast_to(x, enbs.shape).flatten() for name, x in columns.items()}
