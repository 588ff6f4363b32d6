"""Our functions for PyTorch, under autograd and `torch.func`. Needs the torch extra.

Arguments broadcast, and results have their type and device. An invalid element gives NaN. The
kernels run on the main processor, in doubles.
"""

import functools
from typing import Any, TypeAlias

from . import _derivatives
from ._derivatives import Arrays, Function, Library, Operation
from ._optional import require
from ._stacks.functions import one_spread

require("torch", "fastunli.torch")

import torch
from torch import Tensor
from torch.autograd import forward_ad

__all__ = ["bvn_cdf", "evpi", "evpi1d", "evpi2d", "unli1d", "unli2d"]

Real: TypeAlias = Tensor | float


class _Kernel(torch.autograd.Function):  # type: ignore[misc]
    """An `Operation`, on tensors whose leading axes are alike."""

    @staticmethod
    def forward(operation: Operation, *arguments: Tensor) -> Any:
        results = operation.compute([x.numpy(force=True) for x in arguments])
        like = arguments[0]
        return tuple(torch.as_tensor(x).to(like.device, like.dtype) for x in results)

    @staticmethod
    def setup_context(ctx: Any, inputs: Arrays, output: Any) -> None:
        ctx.operation, *arguments = inputs
        ctx.save_for_backward(*arguments)
        ctx.save_for_forward(*arguments)
        ctx.set_materialize_grads(False)

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor | None) -> Any:
        wanted = ctx.needs_input_grad[1:]
        if all(x is None for x in cotangents):
            return None, *[None] * len(wanted)
        return None, *ctx.operation.pull(_TORCH, ctx.saved_tensors, cotangents, wanted)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor | None) -> Any:
        # PyTorch turns forward mode off in here, so jacfwd(jacfwd(f)) would be zero.
        with forward_ad._set_fwd_grad_enabled(True):
            primals = [forward_ad.unpack_dual(x).primal for x in ctx.saved_tensors]
            return tuple(ctx.operation.push(_TORCH, primals, tangents))

    @staticmethod
    def vmap(info: Any, axes: Arrays, operation: Operation, *arguments: Tensor) -> Any:
        stacks = [
            x.expand(info.batch_size, *x.shape) if axis is None else x.movedim(axis, 0)
            for x, axis in zip(arguments, axes[1:], strict=True)
        ]
        return _Kernel.apply(operation, *stacks), 0


def _run(operation: Operation, arguments: Arrays) -> Arrays:
    return list(_Kernel.apply(operation, *arguments))


_TORCH = Library(torch, torch.erfc, torch.func.vjp, _run)


@torch.compiler.disable  # which would try to trace our Python as if it were a model's
def _apply(function: Function, *arguments: Any) -> Tensor:
    tensors = [torch.as_tensor(x) for x in arguments if not isinstance(x, int | float)]
    if any(x.is_complex() for x in tensors):
        raise TypeError("the arguments must be real numbers, not complex")
    floats = [x for x in tensors if x.is_floating_point()]
    kinds = [x.dtype for x in [x for x in floats if x.ndim] or floats]  # as PyTorch promotes
    dtype = functools.reduce(torch.promote_types, kinds or [torch.get_default_dtype()])
    working = torch.promote_types(dtype, torch.float32)  # NumPy lacks the half precisions
    device = next((x.device for x in tensors if x.device.type != "cpu"), None)
    given = [torch.as_tensor(x, dtype=working, device=device) for x in arguments]
    return _TORCH.apply(function, given).to(dtype)


def unli1d(mu: Real, sigma: Real) -> Tensor:
    """Compute E[max(Y, 0)], as `fastunli.unli1d` does, with derivatives of every order.

    Parameters
    ----------
    mu, sigma : Tensor or number
        The mean and the standard deviation of Y.

    Examples
    --------
    >>> import torch, fastunli.torch as ft
    >>> print(f"{torch.func.grad(ft.unli1d)(torch.tensor(0.5), 1.0):.4f}")
    0.6915
    """
    return _apply(_derivatives.UNLI1D, mu, sigma)


def evpi1d(mu: Real, sigma: Real) -> Tensor:
    """Compute `fastunli.evpi1d`, with derivatives of every order; at mu = 0, from the left.

    Parameters
    ----------
    mu, sigma : Tensor or number
        The mean and the standard deviation of Y.

    Examples
    --------
    >>> import torch, fastunli.torch as ft
    >>> print(f"{torch.func.grad(ft.evpi1d)(torch.tensor(0.5), 1.0):.4f}")
    -0.3085
    """
    return _apply(_derivatives.EVPI1D, mu, sigma)


def unli2d(mu1: Real, mu2: Real, sigma1: Real, sigma2: Real, rho: Real) -> Tensor:
    """Compute E[max(Y1, Y2, 0)], as `fastunli.unli2d` does, with derivatives of every order.

    Parameters
    ----------
    mu1, mu2, sigma1, sigma2, rho : Tensor or number
        The means, the standard deviations and the correlation of Y1 and Y2.

    Examples
    --------
    >>> import torch, fastunli.torch as ft
    >>> print(f"{torch.func.grad(ft.unli2d)(torch.tensor(0.0), 0.0, 1.0, 1.0, 0.0):.4f}")
    0.3750
    """
    return _apply(_derivatives.UNLI2D, mu1, mu2, sigma1, sigma2, rho)


def evpi2d(mu1: Real, mu2: Real, sigma1: Real, sigma2: Real, rho: Real) -> Tensor:
    """Compute `fastunli.evpi2d`, with derivatives of every order; at ties, as `evpi2d_grad`.

    Parameters
    ----------
    mu1, mu2, sigma1, sigma2, rho : Tensor or number
        The means, the standard deviations and the correlation of Y1 and Y2.

    Examples
    --------
    >>> import torch, fastunli.torch as ft
    >>> print(f"{torch.func.grad(ft.evpi2d)(torch.tensor(1.0), 0.0, 1.0, 1.0, 0.0):.4f}")
    -0.2903
    """
    return _apply(_derivatives.EVPI2D, mu1, mu2, sigma1, sigma2, rho)


def bvn_cdf(h: Real, k: Real, rho: Real) -> Tensor:
    """Compute the bivariate normal CDF, as `fastunli.bvn_cdf` does, with every derivative.

    Parameters
    ----------
    h, k, rho : Tensor or number
        The upper limits, which may be infinite, and the correlation.

    Examples
    --------
    >>> import torch, fastunli.torch as ft
    >>> print(f"{torch.func.grad(ft.bvn_cdf)(torch.tensor(0.0), 0.0, 0.0):.4f}")
    0.1995
    """
    return _apply(_derivatives.BVN_CDF, h, k, rho)


def evpi(
    mean: Real, cov: Real | None = None, *, sd: Real | None = None, slopes: Real | None = None
) -> Tensor:
    """Compute `fastunli.evpi`, with the first derivatives of `fastunli.evpi_grad`.

    With a fixed `cov`, the Hessian in the means is there too. Other higher derivatives raise.

    Parameters
    ----------
    mean : Tensor, shape (..., K)
        Expected net benefits. A mean of -inf switches its strategy off.
    cov, sd, slopes : Tensor
        One of: a covariance, of shape (..., K, K); or for each strategy, a standard deviation if
        they are independent, or a slope in one standard normal.

    Examples
    --------
    >>> import torch, fastunli.torch as ft
    >>> slope = torch.func.grad(lambda sd: ft.evpi(torch.zeros(4), sd=sd))
    >>> print(f"{slope(torch.tensor(2.0)):.4f}")
    1.0294
    """
    spread, kind = one_spread(cov, sd, slopes)
    return _apply(_derivatives.EVPI[kind], mean, spread)
