"""Describe a study: by a built-in design of known likelihood, by a function, or by n0."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._arrays import opening, rule
from .._arrays.array import Array
from .._arrays.axis_roles import one_each
from .._arrays.parsing import Names, numbers, positions
from .._draws import covariances
from .._pickling import packed, unpacked
from .._typing import Floats

Design: TypeAlias = Callable[[Mapping[Any, Any], Any, np.random.Generator], Any]

_DEFAULTS = {"size": 1, "exposure": 1, "log": False}


@dataclass(frozen=True)
class Arm(ABC):
    """The observations of one parameter in a study.

    They are summed up by one number, the *result*, such as a count of events.
    """

    parameter: Hashable
    size: float = field(default=1.0, kw_only=True)  # observations for each unit of n

    def observations(self, n: float) -> float:
        return n * self.size

    @abstractmethod
    def signal(self, draws: Floats) -> Floats:
        """Return the expected result of one observation, or refuse an impossible draw."""

    @abstractmethod
    def spread(self, signal: Floats, n: float) -> Floats:
        """Return the standard deviation of the result of `n` observations."""

    @abstractmethod
    def cdf(self, result: Floats, signal: Floats, n: float) -> Floats: ...

    @abstractmethod
    def simulate(self, signal: Floats, n: float, rng: np.random.Generator) -> Any: ...

    def cuts(self, results: Floats, n: float) -> Floats:
        """Reduce candidate bin edges to those that separate possible results."""
        return np.unique(results)

    def require_size(self, n: float) -> None:  # noqa: B027
        """Raise unless `n` is a possible size."""

    def _require(self, good: Any, draws: Floats, wanted: str) -> None:
        if not good.all():
            row = int(good.argmin())
            raise ValueError(
                f"the design needs {self.parameter!r} to be {wanted}, but it is {draws[row]} in "
                f"row {row} (counting from 0)"
            )


@dataclass(frozen=True)
class Binary(Arm):
    def signal(self, draws: Floats) -> Floats:
        self._require((draws >= 0) & (draws <= 1), draws, "a probability, from 0 to 1")
        return draws

    def observations(self, n: float) -> float:
        return math.floor(n * self.size + 0.5)

    def require_size(self, n: float) -> None:
        if n != round(n):
            raise ValueError(f"n must be a whole number of people for a binary design, not {n:g}")

    def spread(self, signal: Floats, n: float) -> Floats:
        return np.sqrt(n * signal * (1 - signal))

    def cuts(self, results: Floats, n: float) -> Floats:
        return np.unique(np.clip(np.append(np.floor(results), [0, 1, n - 2, n]), 0, n - 1))

    def cdf(self, result: Floats, signal: Floats, n: float) -> Floats:
        from scipy.special import betainc

        return np.asarray(1 - betainc(result + 1, n - result, signal))

    def simulate(self, signal: Floats, n: float, rng: np.random.Generator) -> Any:
        return rng.binomial(round(n), signal)


@dataclass(frozen=True)
class Counts(Arm):
    exposure: float

    def signal(self, draws: Floats) -> Floats:
        self._require(draws >= 0, draws, "a rate, of 0 or more")
        return self.exposure * draws

    def spread(self, signal: Floats, n: float) -> Floats:
        return np.sqrt(n * signal)

    def cuts(self, results: Floats, n: float) -> Floats:
        # A rare event's tail is far longer than its spread suggests.
        return np.unique(np.append(np.maximum(np.floor(results), 0), np.arange(4)))

    def cdf(self, result: Floats, signal: Floats, n: float) -> Floats:
        from scipy.special import pdtr

        return np.asarray(pdtr(result, n * signal))

    def simulate(self, signal: Floats, n: float, rng: np.random.Generator) -> Any:
        return rng.poisson(n * signal)


@dataclass(frozen=True)
class Normal(Arm):
    sd: float
    log: bool

    def signal(self, draws: Floats) -> Floats:
        if self.log:
            self._require(draws > 0, draws, "above 0, to take its logarithm")
        return np.log(draws) if self.log else draws

    def spread(self, signal: Floats, n: float) -> Floats:
        return np.full_like(signal, self.sd * np.sqrt(n))

    def cdf(self, result: Floats, signal: Floats, n: float) -> Floats:
        from scipy.special import ndtr

        return np.asarray(ndtr((result - n * signal) / self.spread(signal, n)))

    def simulate(self, signal: Floats, n: float, rng: np.random.Generator) -> Any:
        return rng.normal(signal, self.sd / np.sqrt(n))


_ARMS: dict[str, type[Arm]] = {"binary": Binary, "counts": Counts, "normal": Normal}


@dataclass(frozen=True)
class KnownDesign:
    """The class of the designs that `binary`, `counts` and `normal` make.

    Their likelihood is known, so their EVSI needs no simulation. They can be compared, pickled,
    and called as any design can.

    Examples
    --------
    >>> isinstance(fu.designs.binary("risk"), fu.designs.KnownDesign)
    True
    """

    __module__ = "fastunli.designs"

    arms: tuple[Arm, ...]
    correlation: tuple[tuple[float, ...], ...] | None = None  # of the arms' errors, if any have one

    def __getstate__(self) -> dict[str, Any]:
        kinds = {cls: kind for kind, cls in _ARMS.items()}
        arms = [{"kind": kinds[type(arm)], **vars(arm)} for arm in self.arms]
        return packed(
            self, ["arms", "correlation"], {"arms": arms, "correlation": self.correlation}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        plain = unpacked(self, "KnownDesign", state)
        arms = tuple(_ARMS[arm.pop("kind")](**arm) for arm in map(dict, plain["arms"]))
        KnownDesign.__init__(self, arms, plain.get("correlation"))

    def __repr__(self) -> str:
        """Write the call that makes this design."""
        words = [repr(arm.parameter) for arm in self.arms]
        for name in [x.name for x in fields(self.arms[0])][:0:-1]:
            values = [getattr(arm, name) for arm in self.arms]
            value = values[0] if len(set(values)) == 1 else values
            if value != _DEFAULTS.get(name):
                words.append(f"{'sizes' if name == 'size' else name}={value}")
        if self.correlation:
            shared = {x for i, row in enumerate(self.correlation) for x in row[:i]}
            words.append(f"correlation={shared.pop() if len(shared) == 1 else self.correlation}")
        return f"designs.{type(self.arms[0]).__name__.lower()}({', '.join(words)})"

    def named(self, names: list[Hashable]) -> "KnownDesign":
        """Return the same design, with these names for its parameters."""
        arms = (replace(x, parameter=name) for x, name in zip(self.arms, names, strict=True))
        return replace(self, arms=tuple(arms))

    @property
    def error(self) -> Floats:
        """The covariance of one unit of n, if all the arms are normal."""
        spreads = [getattr(arm, "sd") / math.sqrt(arm.size) for arm in self.arms]  # noqa: B009
        return np.asarray(np.outer(spreads, spreads) * (self.correlation or np.eye(len(spreads))))

    def independent(self, signals: list[Floats]) -> tuple[Sequence[Arm], list[Floats]]:
        """Decorrelate the arms' errors. Return the new arms, and `signals` transformed alike."""
        if self.correlation is None:
            return self.arms, signals
        whitened = covariances.whitener(self.error) @ np.array(signals)
        # Any rotation keeps those independent. With uncorrelated signals, a coarser grid will do.
        axes = np.linalg.eigh(np.cov(whitened))[1]
        return [Normal(None, 1, False)] * len(signals), list(axes.T @ whitened)

    def __call__(self, params: Mapping[Any, Any], n: Any, rng: np.random.Generator) -> Any:
        draws = {f"params[{arm.parameter!r}]": params[arm.parameter] for arm in self.arms}
        opened = opening.arrays(draws)
        orders = rule.align_rows({name: x.labels() for name, x in opened.items()})
        opened = {name: x.taken(0, orders[name]) for name, x in opened.items()}
        columns = (
            opened[f"params[{arm.parameter!r}]"].numbers().astype(float) for arm in self.arms
        )
        signals = [arm.signal(x) for arm, x in zip(self.arms, columns, strict=True)]
        if self.correlation:
            errors = rng.multivariate_normal(
                np.zeros(len(signals)), self.error / n, len(signals[0])
            )
            return np.column_stack(signals) + errors
        pairs = zip(self.arms, signals, strict=True)
        return np.column_stack(
            [arm.simulate(signal, arm.observations(n), rng) for arm, signal in pairs]
        )


class Study(NamedTuple):
    """A study: some designs, or an n0 for each parameter in `group`, or one n0 for the outcomes."""

    designs: tuple[Design, ...]  # done together, with independent errors
    n0: Floats | None
    group: list[int] | None

    @property
    def is_simulated(self) -> bool:
        """Whether any design is a user's function, of which we know no likelihood."""
        return not all(isinstance(x, KnownDesign) for x in self.designs)


def describe_study(
    names: Names,
    n0: Array | None,
    pars: Any,
    design: Design | Sequence[Design] | None,
    scenarios: Collection[Hashable],
) -> Study:
    """Check the arguments that describe a study. `scenarios` names the sweep's dimensions."""
    if design is None:
        return Study((), *_prior_sizes(names, n0, pars, scenarios))
    if n0 is not None:
        raise TypeError("a design says what is studied and how well, so leave out n0")
    designs: Any = tuple(design) if isinstance(design, list | tuple) else (design,)
    if not (designs and all(map(callable, designs))):
        raise TypeError(
            "design must be one of fastunli.designs, a function, or a list of those, "
            f"not {design!r}"
        )
    positions(list(names), names)  # refuses a model with no parameters
    study = Study(designs, None, None if pars is None else positions(pars, names))
    if study.group and not study.is_simulated:
        observed = [arm.parameter for x in designs for arm in x.arms]
        if set(study.group) != set(positions(observed, names)):
            raise ValueError("pars differs from the parameters of the design; leave it out")
    return study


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
