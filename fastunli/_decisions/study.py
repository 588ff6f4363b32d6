"""From the value of information for one person to the size of a study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._elementwise.execute import Floats
from .inputs import numbers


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
        The yearly rate, such as 0.035.
    delay : array_like, default 0
        Years until the first of them. Pass 1 to count each year at its end.

    Returns
    -------
    float or ndarray
        Multiply a per-person EVPI, EVPPI or EVSI by this.

    Examples
    --------
    >>> print(f"{fu.discounted_population(1000, 2, 0.25):.0f}")
    1800
    """
    people, span = numbers("incidence", incidence, least=0), numbers("years", years, least=0)
    force, wait = np.log1p(numbers("discount", discount, least=0)), numbers("delay", delay, least=0)
    with np.errstate(invalid="ignore"):
        annuity = np.where(force > 0, np.expm1(-force * span) / np.expm1(-force), span)
    return (people * annuity * np.exp(-force * wait))[()]


@dataclass(frozen=True, eq=False)
class StudySize:
    """The value and cost of a study at each size, from ``study_size``.

    Attributes
    ----------
    n, cost : ndarray, shape (N,)
        The sizes tried, and what each costs.
    evsi, enbs : ndarray, shape wtp.shape + (N,)
        The EVSI for the whole population, and that less the cost: the expected net benefit
        of sampling.
    best_n, best_enbs : float or ndarray, shape wtp.shape
        The size with the largest net benefit, and that benefit. Both are 0, meaning no
        study, where no size repays its cost.

    Examples
    --------
    >>> study = fu.example_psa().study_size(20_000, n=[50, 500], n0=100, population=1,
    ...                                     fixed_cost=1e6)
    >>> print(study.best_n)
    0.0
    """

    n: Floats
    cost: Floats
    evsi: Floats

    @property
    def enbs(self) -> Floats:
        return self.evsi - self.cost

    @property
    def best_enbs(self) -> Any:
        return np.maximum(self.enbs.max(axis=-1), 0)

    @property
    def best_n(self) -> Any:
        return np.where(self.best_enbs > 0, self.n[self.enbs.argmax(axis=-1)], 0)[()]
