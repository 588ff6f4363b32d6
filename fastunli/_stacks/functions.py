"""EVPI and the probability of being best, for stacks of normal net benefits."""

import functools
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .compiled import compilable


@functools.cache
def _solver() -> Callable[..., Any]:
    from .solve import solve  # on first use, to keep the package quick to import

    return solve


@compilable
def evpi(mean: ArrayLike, cov: ArrayLike) -> Any:
    """Compute the EVPI of any number of strategies with jointly normal net benefits.

    Parameters
    ----------
    mean : array_like, shape (..., K)
        Expected net benefits.
    cov : array_like, shape (..., K, K)
        Their covariance, which may be singular. The leading axes broadcast with `mean`'s.

    Returns
    -------
    float or ndarray, shape (...)
        E[max Y] - max E[Y]. Up to three strategies have a closed form; more are integrated
        to 1e-10 of the largest standard deviation. A problem that holds a NaN gives NaN.

    Warns
    -----
    UserWarning
        If too many strategies are in contention, which takes more than 16. The result then
        comes from Sobol points, and the warning gives its error. Inside ``@njit`` it is NaN.

    Examples
    --------
    >>> print(f"{fu.evpi([0, 0, 0, 0], np.eye(4)):.6f}")
    1.029375
    """
    return _solver()(mean, cov, shares=False)


@compilable
def prob_best(mean: ArrayLike, cov: ArrayLike) -> Any:
    """Compute the probability that each of any number of strategies is best.

    Parameters
    ----------
    mean : array_like, shape (..., K)
        Expected net benefits, jointly normal.
    cov : array_like, shape (..., K, K)
        Their covariance, which may be singular. The leading axes broadcast with `mean`'s.

    Returns
    -------
    ndarray, shape (..., K)
        The probabilities, to 1e-9. Identical strategies share equally. See `evpi` for the
        warning about too many contenders.

    Examples
    --------
    >>> print(fu.prob_best([0, 1, 1], np.eye(3)).round(3))
    [0.113 0.443 0.443]
    """
    return _solver()(mean, cov, shares=True)
