"""Compute the EVPI, its derivatives and the chances of being best, for normal net benefits."""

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


def one_spread(cov: Any, sd: Any, slopes: Any) -> tuple[Any, str]:
    """Return the one spread that was given, and its name."""
    if (cov is None) + (sd is None) + (slopes is None) != 2:
        raise TypeError(ONE_SPREAD)
    if cov is not None:
        return cov, "cov"
    return (sd, "sd") if slopes is None else (slopes, "slopes")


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
    evpi_grad : The derivatives.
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
    return cast(Floats, _solver().solve(mean, *one_spread(cov, sd, slopes), shares=False))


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
    return cast(Floats, _solver().solve(mean, *one_spread(cov, sd, slopes), shares=True))


@compilable
def evpi_grad(
    mean: ArrayLike,
    cov: ArrayLike | None = None,
    *,
    sd: ArrayLike | None = None,
    slopes: ArrayLike | None = None,
) -> tuple[Floats, Floats]:
    """Compute the derivatives of `evpi`, in the means and in the covariance.

    Parameters
    ----------
    mean : array_like, shape (..., K)
        Expected net benefits. A mean of -inf switches its strategy off.
    cov : array_like, shape (..., K, K)
        Their covariance, which may be singular. The leading axes broadcast with `mean`'s.
    sd : array_like, shape (..., K)
        In place of `cov`, the standard deviations of independent strategies.
    slopes : array_like, shape (..., K)
        In place of `cov`, for net benefits ``mean + slopes * Z`` with one standard normal Z.

    Returns
    -------
    by_mean : ndarray, shape (..., K)
        Each strategy's chance of being best, less 1 for the strategy with the best mean.
    by_spread : ndarray, shape (..., K, K) or (..., K)
        The derivatives in `cov`, `sd` or `slopes`, with the strategies in the order of `mean`.
        Those in `cov` are symmetric, and take each entry alone: to move ``cov[i, j]`` and
        ``cov[j, i]`` together, add the two. Twice this matrix is the Hessian in the means.

    Raises
    ------
    ValueError
        If more than 16 correlated strategies are in contention, so that `evpi` would sample.
        ``@njit`` gives NaN.

    Notes
    -----
    The errors are within 1e-9; for `cov`, of 1 over the least standard deviation of a difference.
    Where a small EVPI keeps its digits, so do its largest derivatives.

    If several means tie for the best, the first counts as best: the derivatives are one-sided, as
    that mean rises. Identical strategies count as one, and share its derivatives equally. The EVPI
    has a kink there, and this is a subgradient in the means and in any square root of `cov`.

    See Also
    --------
    evpi2d_grad : The same for three strategies, in two standard deviations and a correlation.

    Examples
    --------
    >>> by_mean, by_cov = fu.evpi_grad([0, 1], np.eye(2))
    >>> print(by_mean.round(4), by_cov[0].round(4))
    [ 0.2398 -0.2398] [ 0.1098 -0.1098]
    """
    return cast(tuple[Floats, Floats], _solver().gradient(mean, *one_spread(cov, sd, slopes)))
