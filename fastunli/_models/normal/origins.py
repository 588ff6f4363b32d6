"""Hold the state of a `NormalModel`, and its origin, which settles errors and warnings."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from ..._arrays.parsing import Names
from ..._draws import covariances
from ..._draws.moments import Moments, joined
from ..._draws.scenario_draws import Draws
from ..._draws.serial import ORDER
from ..._replicates import noise, precision
from ..._replicates.precision import Rivals
from ..._research.explained import LEAST_FOR_A_STUDY_OF_OUTCOMES, LEAST_SPARE_DRAWS, NOISE_ADVICE
from ..._sweeps.scenarios import Places, Scenarios
from ..._typing import Floats
from ..._warning import DrawsWarning, FastunliWarning, FitWarning
from ..state import ModelState

_RESAMPLES = 60
_SAMPLE = 20_000
_MOST_SKEW = 1


class Source(NamedTuple):
    """What a `NormalModel` remembers of its draws, for standard errors and warnings."""

    draws: int  # the effective number, if parameter sets repeat or rows are dependent
    skewed: tuple[int, ...]
    categories: tuple[int, ...]
    caveat: str = ""  # about the order of the rows
    slip: str = ""  # a fault with seeds, held only by models of format 5 or older

    def reordered(self, order: list[int]) -> "Source":
        """Describe the same draws, with the parameters rearranged as `order` lists them."""
        skewed, categories = (tuple(map(order.index, x)) for x in (self.skewed, self.categories))
        return self._replace(skewed=skewed, categories=categories)


def _skewed(parameters: Floats) -> tuple[int, ...]:
    sample = parameters[:, :: -(-parameters.shape[1] // _SAMPLE)]
    centred = sample - sample.mean(axis=1, keepdims=True)
    centred /= np.maximum(abs(centred).max(axis=1, keepdims=True), 1e-300)
    third = abs((centred**2 * centred).mean(axis=1))
    second = centred.var(axis=1)
    limit = max(_MOST_SKEW, 4 * np.sqrt(6 / sample.shape[1]))  # beyond chance, too
    return tuple(np.flatnonzero((third > limit * second**1.5) & (second > 1e-20)).tolist())


def describe(draws: Draws) -> Source:
    skewed = _skewed(draws.parameters) if draws.names else ()
    distinct = min((len(block.first) for block in draws.samples), default=draws.count)
    worth = min(distinct, max(round(draws.count / draws.inflation), 2))
    return Source(worth, skewed, tuple(draws.categories), draws.caveat)


def together(sources: Sequence[Source]) -> Source:
    """Describe all the draws of some samples, whose parameters are in one order."""
    return Source(
        sum(x.draws for x in sources),
        tuple(sorted({i for x in sources for i in x.skewed})),
        tuple(sorted({i for x in sources for i in x.categories})),
        next((x.caveat for x in sources if x.caveat), ""),
        next((x.slip for x in sources if x.slip), ""),
    )


def caveats(source: Source, groups: list[list[int]], names: Names) -> Iterator[DrawsWarning]:
    """Refuse, or warn of, research on parameters that are categories or far from normal."""
    asked = {i for group in groups for i in group}
    if categories := asked.intersection(source.categories):
        name = names[min(categories)]
        raise ValueError(f"{name!r} is a category, not a number; ask the PSA itself about it")
    if source.caveat:
        yield DrawsWarning(source.caveat, ORDER)
    if skewed := [repr(names[i]) for i in source.skewed if i in asked]:
        text = (
            f"the draws of {', '.join(skewed)} are far from normal, and this is their value if "
            "they were normal; for that of the draws as they are, ask the PSA itself"
        )
        yield DrawsWarning(text, f"the skew of {', '.join(skewed)}")


def _wishart_root(rng: np.random.Generator, size: int, freedom: int) -> Floats:
    """Draw L such that L L' is the covariance of a sample of standard normal vectors.

    This is Bartlett's decomposition of a Wishart matrix, over its degrees of `freedom`.
    """
    rank = min(size, freedom)
    lower = np.zeros((size, size))
    lower[:, :rank] = np.tril(rng.standard_normal((size, rank)), -1)
    lower[range(rank), range(rank)] = np.sqrt(rng.chisquare(freedom - np.arange(rank)))
    return np.asarray(lower / np.sqrt(max(freedom, 1)))


def resampled(
    mean: Floats, cov: Floats, draws: NDArray[np.intp], seed: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the moments that other samples of as many normal draws might have had.

    Each scenario has a separate number of `draws`, and gets the same random numbers as it would get
    outside a sweep.
    """
    counts, owners = np.unique(draws, return_inverse=True)
    generators = [np.random.default_rng(seed) for _ in counts]
    factor = covariances.factor(cov)
    size = mean.shape[-1]
    roots, shifts = np.empty((len(counts), size, size)), np.empty((len(counts), size, 1))
    owners = owners.reshape(draws.shape)
    for _ in range(_RESAMPLES):
        for i, (rng, count) in enumerate(zip(generators, counts, strict=True)):
            roots[i] = _wishart_root(rng, size, count - 1)
            shifts[i] = rng.standard_normal((size, 1)) / np.sqrt(count)
        yield mean + (factor @ shifts[owners])[..., 0], covariances.squared(factor @ roots[owners])


Said = Iterator[tuple[int, FastunliWarning]]  # warnings, each with its scenario's flat index
Resamples = Iterator[tuple[Floats, Floats]]  # means and covariances


@dataclass(frozen=True, eq=False)
class GaussianMoments(ModelState):
    """The state of a `NormalModel`."""

    cov: Floats  # shape (..., V, V)
    origin: "Origin"

    def __post_init__(self) -> None:
        self.mean.flags.writeable = self.cov.flags.writeable = False

    def require_draws(self, least: int) -> None:
        if (draws := self.origin.draws) is not None and draws < least:
            there = "there is 1" if draws else "the batch has no rows"
            raise ValueError(
                f"a covariance needs at least 2 draws, but {there}; merge this model with others"
            )

    @property
    def known_cov(self) -> Floats:
        self.require_draws(2)
        return self.cov

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        self.require_draws(1)
        return self.variables.split(values)

    def picked(self, scenarios: Scenarios, flat_indices: Places) -> "GaussianMoments":
        index = np.unravel_index(flat_indices, self.scenarios.shape)
        origin = self.origin.picked(flat_indices, index)
        return GaussianMoments(self.variables, scenarios, self.mean[index], self.cov[index], origin)

    def with_strategies(self, chosen: list[int]) -> "GaussianMoments":
        variables, rows = self.variables.with_strategies(chosen)
        cov = covariances.among(self.cov, rows)
        origin = self.origin.with_strategies(chosen, rows)
        return GaussianMoments(variables, self.scenarios, self.mean[..., rows], cov, origin)

    def averaged(self, axes: list[int], weights: Floats) -> NoReturn:
        raise TypeError(
            "a NormalModel does not know how its scenarios vary together, so it cannot average "
            "them; use psa.averaged(weights).normal(), or for the best strategy alone, weighted"
        )


class Origin:
    """The origin of moments that a user gave, which are taken as exact.

    The other origins are subclasses, and add sampling error and warnings.
    """

    draws: int | None = None
    observation: Floats | None = None  # the covariance of one more patient in every arm
    is_denoised = False

    def picked(self, flat_indices: Places, index: tuple[Any, ...]) -> Self:
        """Return the origin of the scenarios at `flat_indices`, which `index` unravels."""
        return self

    def with_strategies(self, chosen: list[int], rows: list[int]) -> Self:
        """Return the origin of the `chosen` strategies, which leave the variables in `rows`."""
        return self

    def caveats(self, state: GaussianMoments, wtp: Floats, groups: list[list[int]]) -> Said:
        """Yield the warnings about a question, or refuse it.

        `groups` lists the parameters of each piece of research. A study of the outcomes themselves
        is one empty group.
        """
        return iter(())

    def resampled(self, state: GaussianMoments, rows: list[int], seed: int = 0) -> Resamples:
        """Yield bootstrap means and covariances of the variables in `rows`.

        If `rows` include parameters, the outcomes keep any noise of replicates, as in `spread`.
        """
        return iter(())

    def of_means(self, state: GaussianMoments) -> Floats:
        """Return the sampling covariance of the means."""
        return 0 * state.cov

    def spread(self, state: GaussianMoments) -> Floats:
        """Return the covariance of the draws, before any noise of replicates was removed."""
        return state.cov

    def to_merge(self, title: str) -> "Sample":
        """Return this origin if it is a `Sample`; otherwise refuse to merge the model `title`."""
        raise ValueError(
            f"{title} was not fitted to draws, so it has none to merge. To combine the models "
            "of several imputed data sets, use NormalModel.pool"
        )


@dataclass(eq=False)
class Patients(Origin):
    """The origin of the means of a trial's arms."""

    observation: Floats = field()

    def with_strategies(self, chosen: list[int], rows: list[int]) -> Self:
        return replace(self, observation=covariances.among(self.observation, rows))


@dataclass(eq=False)
class Sample(Origin):
    """The origin of the moments of draws."""

    draws: int = field()
    residue: Floats  # what rounding took from the means
    # A `Source` for each scenario. In a sweep, a function that makes it when first needed.
    described: list[Source | Callable[[], Source]]

    def __post_init__(self) -> None:
        if len(self.described) == 1:
            self.sources()  # so that a single model does not keep the draws alive

    def sources(self) -> list[Source]:
        sources = [x if isinstance(x, Source) else x() for x in self.described]
        self.described = list(sources)
        return sources

    def picked(self, flat_indices: Places, index: tuple[Any, ...]) -> Self:
        described = [self.described[i] for i in flat_indices.flat]
        return replace(self, residue=self.residue[index], described=described)

    def caveats(self, state: GaussianMoments, wtp: Floats, groups: list[list[int]]) -> Said:
        if groups:
            sources = self.sources()
            names = state.variables.parameters
            found = {x: list(caveats(x, groups, names)) for x in set(sources)}
            yield from (
                (flat_index, said) for flat_index, x in enumerate(sources) for said in found[x]
            )
        yield from self._of_noise(state, wtp, groups)

    def _of_noise(self, state: GaussianMoments, wtp: Floats, groups: list[list[int]]) -> Said:
        """Warn if the parameters explain little of the outcomes, whose EVSI may then be noise."""
        size = state.variables.outcomes
        count = len(state.variables.parameters)
        if not (groups == [[]] and count and wtp.size) or self.draws < count + LEAST_SPARE_DRAWS:
            return
        if np.isnan(state.mean).any():  # a parameter with a gap may explain the rest
            return
        total = state.cov[..., :size, :size]
        rest = covariances.unexplained(state.cov, size, self.draws)
        shares = 1 - Rivals.of(state.means, total, rest, wtp).share_of_noise().reshape(-1, len(wtp))
        sources = self.sources()
        for flat_index in np.flatnonzero(
            shares.min(axis=1) < LEAST_FOR_A_STUDY_OF_OUTCOMES
        ).tolist():
            share = shares[flat_index].min()
            where = state.variables.at(wtp[shares[flat_index].argmin()])
            text = (
                f"straight lines in all the parameters explain only {share:.0%} of the variance in "
                f"net benefit{where}. If their effects are curved, ask a PSA. {NOISE_ADVICE}"
            )
            # Straight lines through the codes of categories would miss what those explain.
            if not sources[flat_index].categories:
                yield flat_index, FitWarning(text, "the share explained")

    def _counts(self, state: GaussianMoments) -> Places:
        return np.array([x.draws for x in self.sources()], np.intp).reshape(state.scenarios.shape)

    def resampled(self, state: GaussianMoments, rows: list[int], seed: int = 0) -> Resamples:
        cov = covariances.among(self.spread(state), rows)
        return resampled(state.mean[..., rows], cov, self._counts(state), seed)

    def of_means(self, state: GaussianMoments) -> Floats:
        return self.spread(state) / self._counts(state)[..., None, None]

    def to_merge(self, title: str) -> Self:
        return self

    def with_strategies(self, chosen: list[int], rows: list[int]) -> Self:
        return replace(self, residue=self.residue[..., rows])

    def reordered(self, rows: list[int], parameters: list[int]) -> Self:
        """Put the variables in the order of `rows`, and so the parameters in that order."""
        described = [x.reordered(parameters) for x in self.sources()]
        return replace(self.with_strategies([], rows), described=[*described])

    @classmethod
    def merged(cls, parts: Sequence[Self], whole: Moments) -> tuple[Floats, "Sample"]:
        """Return the covariance and the origin of all `parts`, whose moments are `whole`."""
        sources = map(together, zip(*(x.sources() for x in parts), strict=True))
        return whole.cov, Sample(whole.draws, whole.residue, [*sources])


@dataclass(eq=False)
class Replicates(Sample):
    """The origin of the moments of several runs of each draw, less their noise."""

    between: Floats  # the covariance of the means, with their noise
    noise: Floats  # the covariance of the noise in the outcomes' means
    freedom: float  # the degrees of freedom of `noise`
    is_denoised = True

    def picked(self, flat_indices: Places, index: tuple[Any, ...]) -> Self:
        picked = super().picked(flat_indices, index)
        return replace(picked, between=self.between[index], noise=self.noise[index])

    def _of_noise(self, state: GaussianMoments, wtp: Floats, groups: list[list[int]]) -> Said:
        for flat_index, source in enumerate(self.sources()):
            if source.slip:
                where = f" in {state.scenarios.name(flat_index)}" if state.scenarios.shape else ""
                raise ValueError(
                    f"an earlier release stored this model with a fault{where}: {source.slip}. If "
                    "the runs were sound, pass this model's mean and cov to NormalModel"
                )
        size = state.variables.outcomes
        rivals = Rivals.of(state.means, state.cov[..., :size, :size], self.noise, wtp)
        yield from precision.swamped(rivals, self.draws, self.freedom, wtp, state.variables.at)

    def resampled(self, state: GaussianMoments, rows: list[int], seed: int = 0) -> Resamples:
        means = super().resampled(state, rows, seed)
        if len(rows) > state.variables.outcomes:
            return means
        freedom = np.full(state.scenarios.shape, round(self.freedom) + 1)
        noises = resampled(state.mean[..., rows], self.noise, freedom, seed + (1 << 32))
        return (
            (mean, covariances.less_noise(spread, within))
            for (mean, spread), (_, within) in zip(means, noises, strict=True)
        )

    def spread(self, state: GaussianMoments) -> Floats:
        return self.between

    def with_strategies(self, chosen: list[int], rows: list[int]) -> Self:
        return replace(
            super().with_strategies(chosen, rows),
            between=covariances.among(self.between, rows),
            noise=covariances.among(self.noise, [i for i in rows if i < self.noise.shape[-1]]),
        )

    @classmethod
    def merged(cls, parts: Sequence[Self], whole: Moments) -> tuple[Floats, Sample]:
        described = super().merged(parts, whole)[1].described
        # Each part's noise is weighted by its draws, whatever its numbers of runs and patients.
        within = np.sum([x.draws / whole.draws * x.noise for x in parts], axis=0)
        freedom = whole.draws**2 / sum(x.draws**2 / x.freedom for x in parts)  # Satterthwaite's
        origin = cls(whole.draws, whole.residue, described, whole.cov, within, freedom)
        return noise.removed(whole.cov, within), origin


def by_rubins_rules(moments: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Pool m means and covariances: the total is the covariance within plus (1 + 1/m) between."""
    between = joined([Moments(1, mean, 0 * mean, 0 * cov) for mean, cov in moments])
    within = np.mean([cov for _, cov in moments], axis=0)
    return between.mean, within + (1 + 1 / len(moments)) * between.cov


@dataclass(eq=False)
class Pooled(Origin):
    """The origin of a model pooled from several imputations of the same data.

    Each part keeps its warnings, and adds its sampling error.
    """

    parts: list[GaussianMoments]
    observation: Floats | None = field()

    def __post_init__(self) -> None:
        counts = [part.origin.draws for part in self.parts]
        self.draws = sum(filter(None, counts)) if all(counts) else None
        self.is_denoised = any(part.origin.is_denoised for part in self.parts)

    def picked(self, flat_indices: Places, index: tuple[Any, ...]) -> Self:
        return replace(
            self, parts=[x.picked(Scenarios(flat_indices.shape), flat_indices) for x in self.parts]
        )

    def with_strategies(self, chosen: list[int], rows: list[int]) -> Self:
        observation = (
            None if self.observation is None else covariances.among(self.observation, rows)
        )
        return replace(
            self, parts=[x.with_strategies(chosen) for x in self.parts], observation=observation
        )

    def caveats(self, state: GaussianMoments, wtp: Floats, groups: list[list[int]]) -> Said:
        return (said for x in self.parts for said in x.origin.caveats(x, wtp, groups))

    def resampled(self, state: GaussianMoments, rows: list[int], seed: int = 0) -> Resamples:
        given = [(x.mean[..., rows], covariances.among(x.cov, rows)) for x in self.parts]
        seeds = np.random.default_rng(seed).integers(1 << 31, size=len(given)).tolist()
        streams = [
            x.origin.resampled(x, rows, part) for x, part in zip(self.parts, seeds, strict=True)
        ]
        # A part whose moments were given has no resamples, and stays as it is.
        for each in itertools.zip_longest(*streams):
            yield by_rubins_rules([x or part for x, part in zip(each, given, strict=True)])

    def spread(self, state: GaussianMoments) -> Floats:
        return by_rubins_rules([(x.mean, x.origin.spread(x)) for x in self.parts])[1]

    def of_means(self, state: GaussianMoments) -> Floats:
        return np.asarray(
            np.mean([x.origin.of_means(x) for x in self.parts], axis=0) / len(self.parts)
        )
