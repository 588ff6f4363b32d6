"""Compute the EVPI and the probability of being best, for stacks of normal net benefits."""

from __future__ import annotations

import functools
from types import ModuleType
from typing import Any, cast

from numpy.typing import ArrayLike

from .._typing import Floats
from .compiled import ONE_SPREAD, compilable


@functools.cache
def _solver() -> ModuleType:
    from . import solve  # on first use, to keep the package quick to import

    return solve


def _solve(mean: Any, cov: Any, sd: Any, slopes: Any, shares: bool) -> Floats:
    if (cov is None) + (sd is None) + (slopes is None) != 2:
        raise TypeError(ONE_SPREAD)
    if sd is not None:
        return cast(Floats, _solver().solve_arms(mean, sd, shares=shares))
    if slopes is not None:
        return cast(Floats, _solver().solve_lines(mean, slopes, shares=shares))
    return cast(Floats, _solver().solve(mean, cov, shares=shares))


@compilable
def evpi(
    mean: ArrayLike,
    cov: ArrayLike | None = None,
    *,
    sd: ArrayLike | None = None,
    slopes: ArrayLike | None = None,
) -> float | Floats:
    """Compute the EVPI of any number of strategies with jointly normal net benefits.

    Parameters
    ----------
    mean : array_like, shape (..., K)
        Expected net benefits. A mean of -inf switches its strategy off.
    cov : array_like, shape (..., K, K)
        Their covariance, which may be singular. The leading axes broadcast with `mean`'s.
    sd : array_like, shape (..., K)
        In place of `cov`, the standard deviations of independent strategies. They may be zero.
    slopes : array_like, shape (..., K)
        In place of `cov`, for net benefits ``mean + slopes * Z`` with one standard normal Z, as in
        a knowledge gradient. They may have either sign, and K has no limit.

    Returns
    -------
    float or ndarray, shape (...)
        E[max Y] - max E[Y]. Up to four strategies have a closed form. The error is within 1e-10 of
        the largest standard deviation. With up to three strategies, independent ones or a
        covariance of rank one, a small value keeps 9 digits too. A problem that holds a NaN
        gives NaN. DataArrays broadcast by the names of their dimensions, and give a DataArray.

    Warns
    -----
    AccuracyWarning
        If more than 16 correlated strategies are in contention, and they had to be sampled. The
        error is then about 1e-4 at most, and the warning gives it. ``@njit`` gives no warning.

    See Also
    --------
    prob_best : Each strategy's chance of being best.
    NormalModel : The same from costs and effects, over willingness to pay.

    Examples
    --------
    >>> print(f"{fu.evpi([0, 0, 0, 0], np.eye(4)):.6f}")
    1.029375
    >>> print(f"{fu.evpi(np.zeros(500), sd=1):.6f}")
    3.036699
    >>> print(f"{fu.evpi([0, -1, -2.5], slopes=[0, 0.1, 0.2]):.4e}")
    7.4746e-26
    """
    return _solve(mean, cov, sd, slopes, False)


@compilable
def prob_best(
    mean: ArrayLike,
    cov: ArrayLike | None = None,
    *,
    sd: ArrayLike | None = None,
    slopes: ArrayLike | None = None,
) -> Floats:
    """Compute the probability that each of any number of strategies is best.

    Parameters
    ----------
    mean : array_like, shape (..., K)
        Expected net benefits, jointly normal. A mean of -inf gives its strategy a chance of 0.
    cov : array_like, shape (..., K, K)
        Their covariance, which may be singular. The leading axes broadcast with `mean`'s.
    sd : array_like, shape (..., K)
        In place of `cov`, the standard deviations of independent strategies. They may be zero.
    slopes : array_like, shape (..., K)
        In place of `cov`, for net benefits ``mean + slopes * Z`` with one standard normal Z, as in
        a knowledge gradient. They may have either sign, and K has no limit.

    Returns
    -------
    ndarray, shape (..., K)
        The probabilities, to 1e-9. Identical strategies share equally. See `evpi` for
        DataArrays, and for the warning about too many contenders.

    See Also
    --------
    evpi : The value of learning which is best.

    Examples
    --------
    >>> print(fu.prob_best([0, 1, 1], np.eye(3)).round(3))
    [0.113 0.443 0.443]
    """
    return _solve(mean, cov, sd, slopes, True)
