"""Describe a study, the population that it serves, and its value at each size."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from .._checks import common_shape
from .._inputs import lining, opening
from .._inputs.array import Array
from .._inputs.casting import one_each
from .._pickling import packed, plain_array, restored_array, unpacked
from .._typing import Floats, Numbers
from .inputs import Names, numbers, positions
from .research.likelihoods import Design, KnownDesign


class Study(NamedTuple):
    """A design; or one n0 for each parameter of `group`; or with no group, one for all."""

    design: Design | None
    n0: Floats | None
    group: list[int] | None


def describe_study(
    names: Names,
    n0: Array | None,
    pars: Any,
    design: Design | None,
    scenarios: Collection[Hashable],
) -> Study:
    """Describe a study of some of the parameters, in a sweep with these dimensions."""
    if design is None:
        return Study(None, *_prior_sizes(names, n0, pars, scenarios))
    if n0 is not None:
        raise TypeError("a design says what is studied and how well, so leave out n0")
    if not callable(design):
        raise TypeError(f"design must be one of fastunli.designs, or a function, not {design!r}")
    positions(list(names), names)  # there must be some
    group = None if pars is None else positions(pars, names)
    observed = [arm.parameter for arm in design.arms] if isinstance(design, KnownDesign) else None
    if group and observed and set(group) != set(positions(observed, names)):
        raise ValueError("pars differs from the parameters of the design; leave it out")
    return Study(design, None, group)


def _prior_sizes(
    names: Names, n0: Array | None, pars: Any, scenarios: Collection[Hashable]
) -> tuple[Floats | None, list[int] | None]:
    if n0 is None:
        if pars is not None:
            raise TypeError("evsi needs n0, the prior sample size, to study parameters")
        return None, None
    group = None if pars is None else positions(pars, names)
    if n0.values.ndim == 1 and n0.coords is None and (labels := n0.labels()) is not None:
        keys = {i: place for place, i in enumerate(positions(list(labels), names))}
        group = list(keys) if group is None else group
        if lacking := [names[i] for i in group if i not in keys]:
            raise ValueError(f"n0 has no value for the parameter {lacking[0]!r}")
        n0 = Array("n0", n0.values[[keys[i] for i in group]], is_masked=n0.is_masked)
    sizes = numbers(n0, least=0, strict=True).values
    if group is None and not sizes.ndim:
        return sizes, None
    group = group or positions(list(names), names)
    if sizes.shape not in ((), (len(group),)):
        raise ValueError(
            f"n0 must be one number, or one for each of the {len(group)} parameters "
            f"studied; got shape {sizes.shape}"
        )
    if sizes.ndim:
        sizes = sizes[one_each(n0, [names[i] for i in group], scenarios)]
    pairs = sorted(set(zip(group, np.broadcast_to(sizes, len(group)), strict=True)))
    if len(by_position := dict(pairs)) < len(pairs):
        raise ValueError("pars names a parameter twice, with different values of n0")
    return np.array(list(by_position.values())), list(by_position)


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
    known = lining.dimensions_of(arrays, inner := [0] * len(arrays))
    arrays = [lining.unstacked(x, known) for x in arrays]
    lining.require_one_order(arrays, inner, known)
    arrays = lining.lined_up(arrays, inner, known)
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
    return lining.relabelled((people * annuity * np.exp(-force * wait))[()], known, arrays)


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
    _wtp: Floats | None = field(default=None, repr=False)  # for the title of its plot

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
