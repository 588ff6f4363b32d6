"""EVPI and the probability of being best, for stacks of normal net benefits."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._elementwise.execute import Floats, execute
from .._elementwise.validation import common_shape, real_array, subscript
from .._kernels import stacks
from . import catalogue, four

MOST_STRATEGIES = 4

_FAULTS = {
    stacks.INFINITE: "has an infinite entry",
    stacks.ASYMMETRIC: "is not symmetric",
    stacks.INDEFINITE: "is not positive semidefinite",
}


def evpi(mean: ArrayLike, cov: ArrayLike) -> Any:
    """Compute the EVPI of up to four strategies with jointly normal net benefits.

    Parameters
    ----------
    mean : array_like, shape (..., K)
        Expected net benefits.
    cov : array_like, shape (..., K, K)
        Their covariance, which may be singular. The leading axes broadcast with `mean`'s.

    Returns
    -------
    float or ndarray, shape (...)
        E[max Y] - max E[Y]. Up to three strategies have a closed form; four are integrated
        to 1e-10 of the largest standard deviation. A problem that holds a NaN gives NaN.

    Examples
    --------
    >>> print(f"{fu.evpi([0, 0, 0, 0], np.eye(4)):.6f}")
    1.029375
    """
    return unchecked_evpi(*_checked(mean, cov))[()]


def prob_best(mean: ArrayLike, cov: ArrayLike) -> Floats:
    """Compute the probability that each of up to four strategies is best.

    Parameters
    ----------
    mean : array_like, shape (..., K)
        Expected net benefits, jointly normal.
    cov : array_like, shape (..., K, K)
        Their covariance, which may be singular. The leading axes broadcast with `mean`'s.

    Returns
    -------
    ndarray, shape (..., K)
        The probabilities. Identical strategies share equally.

    Examples
    --------
    >>> print(fu.prob_best([0, 1, 1], np.eye(3)).round(3))
    [0.113 0.443 0.443]
    """
    return unchecked_prob_best(*_checked(mean, cov))


def require_closed_form(strategies: int) -> None:
    if strategies > MOST_STRATEGIES:
        raise ValueError(
            f"the normal formulas cover at most {MOST_STRATEGIES} strategies, not {strategies}; "
            "fastunli.PSA averages over draws, for any number"
        )


def _checked(mean: ArrayLike, cov: ArrayLike) -> tuple[Floats, Floats]:
    mean, cov = real_array("mean", mean), real_array("cov", cov)
    size = mean.shape[-1] if mean.ndim else 0
    if not size or cov.shape[-2:] != (size, size):
        raise ValueError(
            f"mean must have shape (..., K) and cov (..., K, K), not {mean.shape} and {cov.shape}"
        )
    require_closed_form(size)
    common_shape({"the stack of means": mean.shape[:-1], "of covariances": cov.shape[:-2]})
    if np.isinf(mean).any():
        raise ValueError(f"mean{subscript(np.argwhere(np.isinf(mean))[0])} is infinite")

    entries = [cov[..., i, j] for i in range(size) for j in range(size)]
    (faults,), _ = execute(catalogue.COVARIANCE_FAULT[size], entries)
    if (faults > stacks.SOUND).any():
        index = tuple(np.argwhere(faults > stacks.SOUND)[0])
        raise ValueError(f"cov{subscript(index)} {_FAULTS[int(faults[index])]}")
    if np.isnan(faults).any():  # the formulas read one triangle, and would miss a NaN in the other
        mean = np.where(np.isnan(faults)[..., None], np.nan, mean)
    return mean, cov


def _moments(mean: Floats, cov: Floats) -> list[Floats]:
    size = mean.shape[-1]
    upper = [cov[..., i, j] for i in range(size) for j in range(i, size)]
    return [*(mean[..., i] for i in range(size)), *upper]


def unchecked_evpi(mean: Floats, cov: Floats) -> Floats:
    size = mean.shape[-1]
    if size == 1:
        return unchecked_prob_best(mean, cov)[..., 0] - 1
    if size == 4:
        return four.evpi(mean, cov)
    return execute(catalogue.STACK_EVPI[size], _moments(mean, cov))[0][0]


def unchecked_prob_best(mean: Floats, cov: Floats) -> Floats:
    size = mean.shape[-1]
    if size == 1:
        return np.where(np.isnan(mean) | np.isnan(cov[..., 0]), np.nan, 1.0)
    if size == 4:
        return four.prob_best(mean, cov)
    result = np.empty(np.broadcast_shapes(mean.shape, cov.shape[:-1]))
    columns = [result[..., i] for i in range(size)]
    execute(catalogue.STACK_PROB_BEST[size], _moments(mean, cov), columns)
    return result
