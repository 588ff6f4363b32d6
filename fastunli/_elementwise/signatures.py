"""Tell type checkers that elementwise functions give scalars for scalars, and else arrays.

Each decorator here changes only the static type. Containers come out as Any.
"""

from collections.abc import Callable, Sequence
from typing import (
    TYPE_CHECKING,
    Any,
    Literal,
    Protocol,
    TypeAlias,
    TypedDict,
    TypeVar,
    Unpack,
    overload,
)

Invalid = Literal["raise", "nan"]

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import DTypeLike, NDArray

    Real: TypeAlias = float | np.floating[Any] | np.integer[Any] | np.bool_
    Reals: TypeAlias = Real | NDArray[Any] | Sequence[Any]
    Array: TypeAlias = NDArray[np.float64]
    AnyFloat: TypeAlias = np.floating[Any]
    AnyArray: TypeAlias = NDArray[np.floating[Any]]

    # The results: on scalars and on arrays, by default and when the precision is chosen.
    S = TypeVar("S", covariant=True)
    A = TypeVar("A", covariant=True)
    ChosenS = TypeVar("ChosenS", covariant=True)
    ChosenA = TypeVar("ChosenA", covariant=True)

    class Plain(TypedDict, total=False):
        invalid: Invalid

    class Chosen(Plain, total=False):
        dtype: DTypeLike | None

    class Masked(Plain, total=False):
        where: Reals

    class Every(Chosen, Masked, total=False):
        out: NDArray[Any] | tuple[NDArray[Any], ...] | None

    class OfOne(Protocol[S, A, ChosenS, ChosenA]):
        __name__: str

        @overload
        def __call__(self, mu: Real, sigma: Real, **options: Unpack[Plain]) -> S: ...
        @overload
        def __call__(self, mu: Real, sigma: Real, **options: Unpack[Chosen]) -> ChosenS: ...
        @overload
        def __call__(self, mu: Reals, sigma: Reals, **options: Unpack[Masked]) -> A: ...
        @overload
        def __call__(self, mu: Reals, sigma: Reals, **options: Unpack[Every]) -> ChosenA: ...
        @overload
        def __call__(self, mu: object, sigma: object, **options: object) -> Any: ...

    class OfLimits(Protocol[S, A, ChosenS, ChosenA]):
        __name__: str

        @overload
        def __call__(self, h: Real, k: Real, rho: Real, **options: Unpack[Plain]) -> S: ...
        @overload
        def __call__(self, h: Real, k: Real, rho: Real, **options: Unpack[Chosen]) -> ChosenS: ...
        @overload
        def __call__(self, h: Reals, k: Reals, rho: Reals, **options: Unpack[Masked]) -> A: ...
        @overload
        def __call__(self, h: Reals, k: Reals, rho: Reals, **options: Unpack[Every]) -> ChosenA: ...
        @overload
        def __call__(self, h: object, k: object, rho: object, **options: object) -> Any: ...

    class OfTwo(Protocol[S, A, ChosenS, ChosenA]):
        __name__: str

        @overload
        def __call__(
            self,
            mu1: Real,
            mu2: Real,
            sigma1: Real,
            sigma2: Real,
            rho: Real,
            **options: Unpack[Plain],
        ) -> S: ...
        @overload
        def __call__(
            self,
            mu1: Real,
            mu2: Real,
            sigma1: Real,
            sigma2: Real,
            rho: Real,
            **options: Unpack[Chosen],
        ) -> ChosenS: ...
        @overload
        def __call__(
            self,
            mu1: Reals,
            mu2: Reals,
            sigma1: Reals,
            sigma2: Reals,
            rho: Reals,
            **options: Unpack[Masked],
        ) -> A: ...
        @overload
        def __call__(
            self,
            mu1: Reals,
            mu2: Reals,
            sigma1: Reals,
            sigma2: Reals,
            rho: Reals,
            **options: Unpack[Every],
        ) -> ChosenA: ...
        @overload
        def __call__(
            self,
            mu1: object,
            mu2: object,
            sigma1: object,
            sigma2: object,
            rho: object,
            **options: object,
        ) -> Any: ...

    T = TypeVar("T")
    Three: TypeAlias = tuple[T, T, T]
    Five: TypeAlias = tuple[T, T, T, T, T]
    Typing: TypeAlias = Callable[[Callable[..., Any]], T]


def _unchanged(function: Any) -> Any:
    return function


of_one: "Typing[OfOne[float, Array, AnyFloat, AnyArray]]" = _unchanged
of_limits: "Typing[OfLimits[float, Array, AnyFloat, AnyArray]]" = _unchanged
three_of_limits: "Typing[OfLimits[Three[float], Three[Array], Three[AnyFloat], Three[AnyArray]]]"
three_of_limits = _unchanged
of_two: "Typing[OfTwo[float, Array, AnyFloat, AnyArray]]" = _unchanged
three_of_two: "Typing[OfTwo[Three[float], Three[Array], Three[AnyFloat], Three[AnyArray]]]" = (
    _unchanged
)
five_of_two: "Typing[OfTwo[Five[float], Five[Array], Five[AnyFloat], Five[AnyArray]]]" = _unchanged
