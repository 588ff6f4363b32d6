"""State the derivatives of our functions once, for `fastunli.jax` and `fastunli.torch`.

Values and first derivatives come from the kernels, with their limits and their digits. Each
gradient is also written here in closed form, in operations that a library can follow. The library
differentiates that form, which gives every higher order.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._elementwise import functions
from ._stacks import solve

Arrays = Sequence[Any]  # of one library; in a direction or a result, None stands for zero

_FAR = 40  # standard deviations, beyond which a normal density is 0 in doubles


class Library(NamedTuple):
    """What the derivatives need of JAX or of PyTorch."""

    xp: Any  # the module with `where`, `exp`, `sqrt`, `clip` and the like
    erfc: Callable[[Any], Any]
    vjp: Callable[..., Any]
    run: Callable[["Operation", Arrays], Arrays]  # on arguments that are already broadcast

    def apply(self, function: "Function", arguments: Arrays) -> Any:
        """Broadcast the leading axes of `arguments`, and evaluate `function` on them."""
        shapes = [tuple(x.shape) for x in arguments]
        inner = function.inner_shapes(*shapes)
        outer = (x[: max(len(x) - len(y), 0)] for x, y in zip(shapes, inner, strict=True))
        shape = np.broadcast_shapes(*outer)
        whole = [self.xp.broadcast_to(x, shape + y) for x, y in zip(arguments, inner, strict=True)]
        return self.run(Value(function), whole)[0]


class Function(NamedTuple):
    """One of our functions, on NumPy arrays, and its derivatives."""

    value: Callable[..., Any]
    gradient: Callable[..., Arrays]  # a result in the shape of each argument
    # Multiplies the rows of the Hessian that are wanted by a direction.
    hessian: Callable[[Library, Arrays, Arrays, Sequence[bool]], Arrays]
    inner_shapes: Callable[..., list[tuple[int, ...]]]  # of one problem, from the arguments' shapes


class Value(NamedTuple):
    """The operation that evaluates a function."""

    function: Function

    def compute(self, arrays: Arrays) -> Arrays:
        return [self.function.value(*arrays)]

    def shapes(self, arguments: Arrays) -> list[tuple[int, ...]]:
        shapes = [tuple(x.shape) for x in arguments]
        return [shapes[0][: len(shapes[0]) - len(self.function.inner_shapes(*shapes)[0])]]

    def push(self, library: Library, arguments: Arrays, tangents: Arrays) -> Arrays:
        """Find the change in the value. A fixed argument adds nothing, even if its slope is inf."""
        wanted = tuple(x is not None for x in tangents)
        slopes = library.run(Gradient(self.function, wanted), arguments)
        (shape,) = self.shapes(arguments)
        terms = (x * y for x, y in zip(slopes, _picked(tangents, wanted), strict=True))
        return [sum(x.reshape(*shape, math.prod(x.shape[len(shape) :])).sum(-1) for x in terms)]

    def pull(
        self, library: Library, arguments: Arrays, cotangents: Arrays, wanted: Sequence[bool]
    ) -> Arrays:
        """Pass the value's cotangent back to each argument that is `wanted`."""
        (weight,) = cotangents
        slopes = library.run(Gradient(self.function, tuple(wanted)), arguments)
        terms = [x * weight.reshape((*weight.shape, *[1] * (x.ndim - weight.ndim))) for x in slopes]
        return _placed(terms, wanted)


class Gradient(NamedTuple):
    """The operation that gives a function's derivatives in the arguments that are `wanted`."""

    function: Function
    wanted: tuple[bool, ...]

    def compute(self, arrays: Arrays) -> Arrays:
        return _picked(self.function.gradient(*arrays), self.wanted)

    def shapes(self, arguments: Arrays) -> list[tuple[int, ...]]:
        return [tuple(x.shape) for x in _picked(arguments, self.wanted)]

    def push(self, library: Library, arguments: Arrays, tangents: Arrays) -> Arrays:
        return self.function.hessian(library, arguments, tangents, self.wanted)

    def pull(
        self, library: Library, arguments: Arrays, cotangents: Arrays, wanted: Sequence[bool]
    ) -> Arrays:
        direction = _placed(cotangents, self.wanted)  # the Hessian is symmetric
        return _placed(self.function.hessian(library, arguments, direction, wanted), wanted)


Operation = Value | Gradient


def _picked(items: Arrays, wanted: Sequence[bool]) -> list[Any]:
    return [x for x, is_wanted in zip(items, wanted, strict=True) if is_wanted]


def _placed(items: Arrays, wanted: Sequence[bool]) -> list[Any]:
    """Undo `_picked`, with None for each item that was left out."""
    remaining = iter(items)
    return [next(remaining) if is_wanted else None for is_wanted in wanted]


class Composite(NamedTuple):
    """A function of some `inner` terms, of which the chain rule needs only the `slopes`."""

    inner: Arrays
    slopes: Arrays


def _density(library: Library, z: Any) -> Any:
    return library.xp.exp(-0.5 * library.xp.clip(z, -_FAR, _FAR) ** 2) / math.sqrt(2 * math.pi)


def _chance(library: Library, z: Any) -> Any:
    return 0.5 * library.erfc(-library.xp.clip(z, -_FAR, _FAR) / math.sqrt(2))


def _score(library: Library, mean: Any, variance: Any) -> tuple[Any, Any]:
    """Return mean / sd and 1 / sd. Far in the tail, the first is infinite with no derivative."""
    xp = library.xp
    is_remote = mean * mean > _FAR**2 * variance
    inverse = 1 / xp.sqrt(xp.where(is_remote, 1, variance))
    remote = xp.where(mean > 0, xp.full_like(mean, math.inf), -math.inf)
    return xp.where(is_remote, remote, xp.where(is_remote, 0, mean) * inverse), inverse


def _of_unli1d(library: Library, mu: Any, sigma: Any) -> Arrays:
    z, _ = _score(library, mu, sigma * sigma)
    return _chance(library, z), _density(library, z)


def _of_bvn_cdf(library: Library, h: Any, k: Any, rho: Any) -> Arrays:
    """Give the density along each edge of the quadrant, and at its corner (Plackett, 1954)."""
    # The limits differ, so that two infinite ones are never on the ridge k = rho h.
    h, k = library.xp.clip(h, -_FAR, _FAR), library.xp.clip(k, -2 * _FAR, 2 * _FAR)
    variance = (1 - rho) * (1 + rho)
    k_given_h, inverse = _score(library, k - rho * h, variance)
    h_given_k, _ = _score(library, h - rho * k, variance)
    return (
        _density(library, h) * _chance(library, k_given_h),
        _density(library, k) * _chance(library, h_given_k),
        _density(library, h) * _density(library, k_given_h) * inverse,
    )


def _of_unli2d(library: Library, mu1: Any, mu2: Any, sigma1: Any, sigma2: Any, rho: Any) -> Arrays:
    """Differentiate `unli2d`, from the chances that Y1 and Y2 are best and the ties' densities."""
    xp = library.xp
    largest = xp.finfo(mu1.dtype).max / 2  # so that two means of -inf have a difference
    gap = xp.clip(mu1, -largest, largest) - xp.clip(mu2, -largest, largest)
    variance = (sigma1 - sigma2) ** 2 + 2 * (1 - rho) * sigma1 * sigma2
    lead, inverse = _score(library, gap, variance)
    chances, by_sigma = [], []
    for mu, sigma, other, over_other in ((mu1, sigma1, sigma2, lead), (mu2, sigma2, sigma1, -lead)):
        cosine = (sigma - rho * other) * inverse
        quadrant = _score(library, mu, sigma * sigma)[0], over_other, xp.clip(cosine, -1, 1)
        with_zero, with_other, _ = slopes = _of_bvn_cdf(library, *quadrant)
        chances.append(Composite(quadrant, slopes))  # bvn_cdf(*quadrant)
        by_sigma.append(with_zero + cosine * with_other)
    return *chances, *by_sigma, -sigma1 * sigma2 * inverse * with_other


def _elementwise(
    value: Callable[..., Any], gradient: Callable[..., Arrays], closed_form: Callable[..., Arrays]
) -> Function:
    def hessian(
        library: Library, arguments: Arrays, direction: Arrays, wanted: Sequence[bool]
    ) -> Arrays:
        def chain(*inputs: Any) -> tuple[list[Any], list[Any]]:
            terms, weights = list[Any](), list[Any]()
            for part, step in zip(closed_form(library, *inputs), direction, strict=True):
                if step is not None:
                    inner, slopes = part if isinstance(part, Composite) else ([part], [1])
                    terms += inner
                    weights += [step * slope for slope in slopes]
            return terms, weights

        _, pull, weights = library.vjp(chain, *arguments, has_aux=True)
        # The closed form takes arguments that the kernel refuses.
        (found,) = library.run(Value(whole), arguments)
        validity = library.xp.where(library.xp.isnan(found), math.nan, library.xp.ones_like(found))
        return [x * validity for x in _picked(pull(weights), wanted)]

    whole: Function = Function(
        lambda *arrays: value(*arrays, invalid="nan"),
        lambda *arrays: gradient(*arrays, invalid="nan"),
        hessian,
        lambda *shapes: [()] * len(shapes),
    )
    return whole


def _without_second(gradient: Callable[..., Arrays]) -> Callable[..., Arrays]:
    """Adapt the `gradient` of a two-dimensional function to one, by switching Y2 off."""
    return lambda mu, sigma, **options: gradient(mu, -math.inf, sigma, 0.0, 0.0, **options)[:3:2]


# An EVPI is its loss integral less the best mean, so the two have one Hessian.
UNLI1D = _elementwise(functions.unli1d, _without_second(functions.unli2d_grad), _of_unli1d)
EVPI1D = _elementwise(functions.evpi1d, _without_second(functions.evpi2d_grad), _of_unli1d)
UNLI2D = _elementwise(functions.unli2d, functions.unli2d_grad, _of_unli2d)
EVPI2D = _elementwise(functions.evpi2d, functions.evpi2d_grad, _of_unli2d)
BVN_CDF = _elementwise(functions.bvn_cdf, functions.bvn_cdf_grad, _of_bvn_cdf)


def _of_strategies(kind: str) -> Function:
    def hessian(
        library: Library, arguments: Arrays, direction: Arrays, wanted: Sequence[bool]
    ) -> Arrays:
        if kind != "cov" or direction[1] is not None or wanted[1]:
            raise NotImplementedError(
                "the only higher derivative of evpi is its Hessian in the means, with a fixed cov. "
                "For up to three strategies, evpi1d and evpi2d have every order"
            )
        (by_cov,) = library.run(Gradient(whole, (False, True)), arguments)
        return [2 * (by_cov * direction[0][..., None, :]).sum(-1)]

    def inner_shapes(mean: tuple[int, ...], spread: tuple[int, ...]) -> list[tuple[int, ...]]:
        solve.require_shapes(mean, spread, kind)
        return [mean[-1:], mean[-1:] * (2 if kind == "cov" else 1)]

    whole: Function = Function(
        lambda mean, spread: solve.of_arrays(mean, spread, kind, False, strict=False),
        lambda mean, spread: solve.gradient_of_arrays(mean, spread, kind, strict=False),
        hessian,
        inner_shapes,
    )
    return whole


EVPI = {kind: _of_strategies(kind) for kind in ("cov", "sd", "slopes")}
