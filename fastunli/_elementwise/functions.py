"""The public elementwise functions."""

from typing import Any

from .._kernels import bvn, choice, loss
from . import signatures
from .call import apply
from .definition import Definition
from .overloads import compilable
from .signatures import Invalid

UNLI1D = Definition(loss.unli1d, nanoseconds=2)
EVPI1D = Definition(loss.evpi1d, nanoseconds=2)
UNLI2D = Definition(loss.unli2d, nanoseconds=12)
EVPI2D = Definition(loss.evpi2d, nanoseconds=12)
PROB_BEST2D = Definition(choice.prob_best2d, outputs=3, nanoseconds=18)
UNLI2D_GRAD = Definition(choice.unli2d_grad, outputs=5, nanoseconds=20)
EVPI2D_GRAD = Definition(choice.evpi2d_grad, outputs=5, nanoseconds=20)
BVN_CDF = Definition(bvn.bvn_cdf, nanoseconds=10)
BVN_CDF_GRAD = Definition(bvn.bvn_cdf_grad, outputs=3, nanoseconds=6)


@signatures.of_one
@compilable
def unli1d(
    mu: Any,
    sigma: Any,
    *,
    out: Any = None,
    where: Any = True,
    dtype: Any = None,
    invalid: Invalid = "raise",
) -> Any:
    """Compute the unit normal loss integral E[max(Y, 0)] for a normal Y.

    Parameters
    ----------
    mu : array_like
        Mean of Y.
    sigma : array_like
        Standard deviation of Y: finite, and zero or more.
    out : ndarray, optional
        Where to write the result. It may be one of the inputs.
    where : array_like of bool, optional
        The elements to check and compute. The others keep their value in `out`, or are NaN.
    dtype : {float64, float32}, default float64
        The precision to compute and return. The errors stated below are for float64.
    invalid : {"raise", "nan"}, default "raise"
        What an argument outside its range gives. Inside ``@njit`` it is always NaN.

    Returns
    -------
    float or ndarray
        The integral, to a relative error of 1e-12.

    See Also
    --------
    evpi1d : The same, less the best mean.
    unli2d : The integral for three strategies.

    Examples
    --------
    >>> print(fu.unli1d([-1, 0, 1], 1).round(4))
    [0.0833 0.3989 1.0833]
    """
    return apply(UNLI1D, (mu, sigma), out, where, dtype, invalid)


@signatures.of_one
@compilable
def evpi1d(
    mu: Any,
    sigma: Any,
    *,
    out: Any = None,
    where: Any = True,
    dtype: Any = None,
    invalid: Invalid = "raise",
) -> Any:
    """Compute the expected value of perfect information for two strategies.

    This is ``unli1d(mu, sigma) - max(mu, 0)``, without the cancellation.

    Parameters
    ----------
    mu : array_like
        Mean of Y.
    sigma : array_like
        Standard deviation of Y: finite, and zero or more.
    out : ndarray, optional
        Where to write the result. It may be one of the inputs.
    where : array_like of bool, optional
        The elements to check and compute. The others keep their value in `out`, or are NaN.
    dtype : {float64, float32}, default float64
        The precision to compute and return. The errors stated below are for float64.
    invalid : {"raise", "nan"}, default "raise"
        What an argument outside its range gives. Inside ``@njit`` it is always NaN.

    Returns
    -------
    float or ndarray
        The EVPI, to a relative error of 1e-12.

    See Also
    --------
    evpi2d : The same for three strategies.
    evpi : The same for any number.

    Examples
    --------
    >>> print(f"{fu.evpi1d(10, 1):.4e}")
    7.4746e-25
    """
    return apply(EVPI1D, (mu, sigma), out, where, dtype, invalid)


@signatures.of_two
@compilable
def unli2d(
    mu1: Any,
    mu2: Any,
    sigma1: Any,
    sigma2: Any,
    rho: Any,
    *,
    out: Any = None,
    where: Any = True,
    dtype: Any = None,
    invalid: Invalid = "raise",
) -> Any:
    """Compute the two-dimensional unit normal loss integral E[max(Y1, Y2, 0)].

    Parameters
    ----------
    mu1, mu2 : array_like
        Means of the incremental net benefits Y1 and Y2.
    sigma1, sigma2 : array_like
        Their standard deviations (not variances): finite, and zero or more.
    rho : array_like
        Their correlation, from -1 to 1.
    out : ndarray, optional
        Where to write the result. It may be one of the inputs.
    where : array_like of bool, optional
        The elements to check and compute. The others keep their value in `out`, or are NaN.
    dtype : {float64, float32}, default float64
        The precision to compute and return. The errors stated below are for float64.
    invalid : {"raise", "nan"}, default "raise"
        What an argument outside its range gives. Inside ``@njit`` it is always NaN.

    Returns
    -------
    float or ndarray
        The integral, to within 2e-15 of the largest of itself, `sigma1` and `sigma2`, and
        to a relative error of 1e-12.

    See Also
    --------
    evpi2d : The same less the best mean, without cancellation.
    unli2d_grad : Its derivatives.

    References
    ----------
    T. Y. Lee, P. Gustafson and M. Sadatsafavi. Closed-Form Solution of the Unit Normal Loss
    Integral in Two-Dimensions. arXiv:2205.06364.

    Examples
    --------
    The COPD trial of Lee, Gustafson and Sadatsafavi:

    >>> print(f"{fu.unli2d(-4734, -2668, 4678, 4645, 0.5):.2f}")
    1018.95
    """
    return apply(UNLI2D, (mu1, mu2, sigma1, sigma2, rho), out, where, dtype, invalid)


@signatures.of_two
@compilable
def evpi2d(
    mu1: Any,
    mu2: Any,
    sigma1: Any,
    sigma2: Any,
    rho: Any,
    *,
    out: Any = None,
    where: Any = True,
    dtype: Any = None,
    invalid: Invalid = "raise",
) -> Any:
    """Compute the expected value of perfect information for three strategies.

    This is ``unli2d(...) - max(mu1, mu2, 0)``, without the cancellation.

    Parameters
    ----------
    mu1, mu2 : array_like
        Means of the incremental net benefits Y1 and Y2.
    sigma1, sigma2 : array_like
        Their standard deviations (not variances): finite, and zero or more.
    rho : array_like
        Their correlation, from -1 to 1.
    out : ndarray, optional
        Where to write the result. It may be one of the inputs.
    where : array_like of bool, optional
        The elements to check and compute. The others keep their value in `out`, or are NaN.
    dtype : {float64, float32}, default float64
        The precision to compute and return. The errors stated below are for float64.
    invalid : {"raise", "nan"}, default "raise"
        What an argument outside its range gives. Inside ``@njit`` it is always NaN.

    Returns
    -------
    float or ndarray
        The EVPI, to a relative error of 1e-12.

    See Also
    --------
    evpi : The same for any number of strategies, from means and a covariance.
    prob_best2d : Each strategy's chance of being best.

    References
    ----------
    T. Y. Lee, P. Gustafson and M. Sadatsafavi. Closed-Form Solution of the Unit Normal Loss
    Integral in Two-Dimensions. arXiv:2205.06364.

    Examples
    --------
    >>> print(f"{fu.evpi2d(20, 0, 1, 1, 0.5):.4e}")
    2.7400e-90
    """
    return apply(EVPI2D, (mu1, mu2, sigma1, sigma2, rho), out, where, dtype, invalid)


@signatures.three_of_two
@compilable
def prob_best2d(
    mu1: Any,
    mu2: Any,
    sigma1: Any,
    sigma2: Any,
    rho: Any,
    *,
    out: Any = None,
    where: Any = True,
    dtype: Any = None,
    invalid: Invalid = "raise",
) -> Any:
    """Compute the probability that each of three strategies is best.

    Parameters
    ----------
    mu1, mu2 : array_like
        Means of the incremental net benefits Y1 and Y2.
    sigma1, sigma2 : array_like
        Their standard deviations (not variances): finite, and zero or more.
    rho : array_like
        Their correlation, from -1 to 1.
    out : tuple of three ndarrays, optional
        Where to write the result. It may be one of the inputs.
    where : array_like of bool, optional
        The elements to check and compute. The others keep their value in `out`, or are NaN.
    dtype : {float64, float32}, default float64
        The precision to compute and return. The errors stated below are for float64.
    invalid : {"raise", "nan"}, default "raise"
        What an argument outside its range gives. Inside ``@njit`` it is always NaN.

    Returns
    -------
    p0, p1, p2 : float or ndarray
        The probabilities that 0, Y1 and Y2 is the largest, to within 1e-12. Identical
        strategies share equally.

    See Also
    --------
    prob_best : The same for any number of strategies.

    Examples
    --------
    >>> print(np.round(fu.prob_best2d(0, 0, 1, 1, 0), 3))
    [0.25  0.375 0.375]
    """
    return apply(PROB_BEST2D, (mu1, mu2, sigma1, sigma2, rho), out, where, dtype, invalid)


@signatures.five_of_two
@compilable
def unli2d_grad(
    mu1: Any,
    mu2: Any,
    sigma1: Any,
    sigma2: Any,
    rho: Any,
    *,
    out: Any = None,
    where: Any = True,
    dtype: Any = None,
    invalid: Invalid = "raise",
) -> Any:
    """Compute the five partial derivatives of `unli2d`.

    Parameters
    ----------
    mu1, mu2 : array_like
        Means of the incremental net benefits Y1 and Y2.
    sigma1, sigma2 : array_like
        Their standard deviations (not variances): finite, and zero or more.
    rho : array_like
        Their correlation, from -1 to 1.
    out : tuple of five ndarrays, optional
        Where to write the result. It may be one of the inputs.
    where : array_like of bool, optional
        The elements to check and compute. The others keep their value in `out`, or are NaN.
    dtype : {float64, float32}, default float64
        The precision to compute and return. The errors stated below are for float64.
    invalid : {"raise", "nan"}, default "raise"
        What an argument outside its range gives. Inside ``@njit`` it is always NaN.

    Returns
    -------
    tuple of five floats or ndarrays
        The derivatives in `mu1`, `mu2`, `sigma1`, `sigma2` and `rho`.

    Notes
    -----
    At ``sigma = 0`` and ``rho = -1`` or ``1`` a derivative is one-sided, from inside the range.

    There is a kink only where two strategies are identical. There the derivatives in the
    means are the equal shares of `prob_best2d`, which form a subgradient. If Y1 and Y2 are
    the identical pair and are uncertain, the derivatives in the sigmas are the mean of the
    two one-sided ones, and the derivative in `rho` is minus infinity.

    Examples
    --------
    >>> print(np.round(fu.unli2d_grad(0, 0, 1, 1, 0), 3))
    [ 0.375  0.375  0.341  0.341 -0.141]
    """
    return apply(UNLI2D_GRAD, (mu1, mu2, sigma1, sigma2, rho), out, where, dtype, invalid)


@signatures.five_of_two
@compilable
def evpi2d_grad(
    mu1: Any,
    mu2: Any,
    sigma1: Any,
    sigma2: Any,
    rho: Any,
    *,
    out: Any = None,
    where: Any = True,
    dtype: Any = None,
    invalid: Invalid = "raise",
) -> Any:
    """Compute the five partial derivatives of `evpi2d`.

    Parameters
    ----------
    mu1, mu2 : array_like
        Means of the incremental net benefits Y1 and Y2.
    sigma1, sigma2 : array_like
        Their standard deviations (not variances): finite, and zero or more.
    rho : array_like
        Their correlation, from -1 to 1.
    out : tuple of five ndarrays, optional
        Where to write the result. It may be one of the inputs.
    where : array_like of bool, optional
        The elements to check and compute. The others keep their value in `out`, or are NaN.
    dtype : {float64, float32}, default float64
        The precision to compute and return. The errors stated below are for float64.
    invalid : {"raise", "nan"}, default "raise"
        What an argument outside its range gives. Inside ``@njit`` it is always NaN.

    Returns
    -------
    tuple of five floats or ndarrays
        The derivatives in `mu1`, `mu2`, `sigma1`, `sigma2` and `rho`.

    Notes
    -----
    These are the derivatives of `unli2d_grad`, less 1 in the best mean, without the cancellation.
    If several of 0, `mu1` and `mu2` tie for the best, the first counts as best: the derivatives
    are one-sided, as the others fall.

    Examples
    --------
    >>> print(f"{fu.evpi2d_grad(9, -20, 1, 1, 0)[0]:.3e}")
    -1.129e-19
    """
    return apply(EVPI2D_GRAD, (mu1, mu2, sigma1, sigma2, rho), out, where, dtype, invalid)


@signatures.of_limits
@compilable
def bvn_cdf(
    h: Any,
    k: Any,
    rho: Any,
    *,
    out: Any = None,
    where: Any = True,
    dtype: Any = None,
    invalid: Invalid = "raise",
) -> Any:
    """Compute P(X <= h, Y <= k) for standard normal X and Y with correlation `rho`.

    Parameters
    ----------
    h, k : array_like
        Upper limits; they may be infinite.
    rho : array_like
        Correlation, from -1 to 1.
    out : ndarray, optional
        Where to write the result. It may be one of the inputs.
    where : array_like of bool, optional
        The elements to check and compute. The others keep their value in `out`, or are NaN.
    dtype : {float64, float32}, default float64
        The precision to compute and return. The errors stated below are for float64.
    invalid : {"raise", "nan"}, default "raise"
        What an argument outside its range gives. Inside ``@njit`` it is always NaN.

    Returns
    -------
    float or ndarray
        The probability, to within 7e-16 and to a relative error of 1e-10.

    See Also
    --------
    bvn_cdf_grad : Its derivatives.

    References
    ----------
    A. Genz. Numerical computation of rectangular bivariate and trivariate normal and t
    probabilities. Statistics and Computing 14, 2004.

    Examples
    --------
    >>> print(f"{fu.bvn_cdf(-3, -3, -0.9):.1e}")
    3.3e-43
    """
    return apply(BVN_CDF, (h, k, rho), out, where, dtype, invalid)


@signatures.three_of_limits
@compilable
def bvn_cdf_grad(
    h: Any,
    k: Any,
    rho: Any,
    *,
    out: Any = None,
    where: Any = True,
    dtype: Any = None,
    invalid: Invalid = "raise",
) -> Any:
    """Compute the three partial derivatives of `bvn_cdf`.

    Parameters
    ----------
    h, k : array_like
        Upper limits; they may be infinite.
    rho : array_like
        Correlation, from -1 to 1.
    out : tuple of three ndarrays, optional
        Where to write the result. It may be one of the inputs.
    where : array_like of bool, optional
        The elements to check and compute. The others keep their value in `out`, or are NaN.
    dtype : {float64, float32}, default float64
        The precision to compute and return. The errors stated below are for float64.
    invalid : {"raise", "nan"}, default "raise"
        What an argument outside its range gives. Inside ``@njit`` it is always NaN.

    Returns
    -------
    tuple of three floats or ndarrays
        The derivatives in `h`, `k` and `rho`, each to a relative error of 1e-11 down to 1e-290.

    Notes
    -----
    With phi for the normal density, the derivatives at ``k = inf`` are ``(phi(h), 0, 0)``, and
    at ``k = -inf`` they are all 0. The same holds with `h` and `k` exchanged.

    At ``rho = 1`` or ``-1`` they are the limits from inside the range. The derivative in `h` is
    then ``phi(h)`` if ``k > rho * h``, and 0 if ``k < rho * h``; that in `rho` is 0. On the line
    ``k = rho * h`` the CDF has a kink. The derivatives in `h` and `k` are there ``phi(h) / 2``,
    the mean of the two sides, and the derivative in `rho` is infinite.

    Examples
    --------
    >>> print(np.round(fu.bvn_cdf_grad(0, 0, 0), 3))
    [0.199 0.199 0.159]
    """
    return apply(BVN_CDF_GRAD, (h, k, rho), out, where, dtype, invalid)
