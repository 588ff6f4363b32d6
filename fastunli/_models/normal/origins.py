"""Record where a `NormalModel` came from, which settles its errors, warnings and studies."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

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
from ..._warning import DrawsWarning, FastunliWarning, FitWarning, NoiseWarning
from ..state import ModelState

_RESAMPLES = 60
_SAMPLE = 20_000
_MOST_SKEW = 1


class Source(NamedTuple):
    """A description of a sample's draws."""

    draws: int  # or what they are worth, if parameter sets repeat or rows follow one another
    skewed: tuple[int, ...]
    categories: tuple[int, ...]
    caveat: str = ""  # about the order of the rows
    slip: str = ""  # with the seeds of runs, in a model that was stored before those were refused

    def reordered(self, order: list[int]) -> "Source":
        """Describe the same draws, with the parameters at these positions put first to last."""
        skewed, categories = (tuple(map(order.index, x)) for x in (self.skewed, self.categories))
        return self._replace(skewed=skewed, categories=categories)


def _skewed(parameters: Floats) -> tuple[int, ...]:
    sample = parameters[:, :: -(-parameters.shape[1] // _SAMPLE)]
    centred = sample - sample.mean(axis=1, keepdims=True)
    centred /= np.maximum(abs(centred).max(axis=1, keepdims=True), 1e-300)
    third, second = abs((centred**2 * centred).mean(axis=1)), centred.var(axis=1)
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
    """Refuse, or warn of, a question that straight lines through these draws would get wrong."""
    asked = {i for group in groups for i in group}
    for i in asked.intersection(source.categories):
        raise ValueError(f"{names[i]!r} is a category, not a number; ask the PSA itself about it")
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
    rank, lower = min(size, freedom), np.zeros((size, size))
    lower[:, :rank] = np.tril(rng.standard_normal((size, rank)), -1)
    lower[range(rank), range(rank)] = np.sqrt(rng.chisquare(freedom - np.arange(rank)))
    return np.asarray(lower / np.sqrt(max(freedom, 1)))


def resampled(
    mean: Floats, cov: Floats, draws: NDArray[np.intp], seed: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the moments that other samples of as many normal draws might have had.

    Each scenario has its own number of `draws`, and gets the random numbers that it would alone.
    """
    counts, owners = np.unique(draws, return_inverse=True)
    generators = [np.random.default_rng(seed) for _ in counts]
    factor, size = covariances.factor(cov), mean.shape[-1]
    roots, shifts = np.empty((len(counts), size, size)), np.empty((len(counts), size, 1))
    owners = owners.reshape(draws.shape)
    for _ in range(_RESAMPLES):
        for i, (rng, count) in enumerate(zip(generators, counts, strict=True)):
            roots[i] = _wishart_root(rng, size, count - 1)
            shifts[i] = rng.standard_normal((size, 1)) / np.sqrt(count)
        yield mean + (factor @ shifts[owners])[..., 0], covariances.squared(factor @ roots[owners])


Said = Iterator[tuple[int, FastunliWarning]]  # warnings, each with the place of its scenario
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

    def picked(self, scenarios: Scenarios, places: Places) -> "GaussianMoments":
        index = np.unravel_index(places, self.scenarios.shape)
        origin = self.origin.picked(places, index)
        return GaussianMoments(self.variables, scenarios, self.mean[index], self.cov[index], origin)


class Origin:
    """The origin of moments that were given.

    They are taken as exact, and the other origins add to this.
    """

    draws: int | None = None
    observation: Floats | None = None  # the covariance of one more patient in every arm
    is_denoised = False

    def picked(self, places: Places, index: tuple[Any, ...]) -> Self:
        """Return the origin of the scenarios at these places, which the `index` also picks."""
        return self

    def caveats(self, fit: GaussianMoments, wtp: Floats, groups: list[list[int]]) -> Said:
        """Refuse, or warn of, a question. One about research has `groups` of parameters.

        A study of the outcomes themselves has one empty group.
        """
        return iter(())

    def resampled(self, fit: GaussianMoments, rows: list[int], seed: int = 0) -> Resamples:
        """Yield the moments that some variables might have had, with other random numbers.

        Beside parameters, the outcomes keep any noise, as in `spread`.
        """
        return iter(())

    def of_means(self, fit: GaussianMoments) -> Floats:
        """Return the covariance of the means themselves, over other random numbers."""
        return 0 * fit.cov

    def spread(self, fit: GaussianMoments) -> Floats:
        """Return the covariance of the draws as they were, with any noise."""
        return fit.cov

    def to_merge(self, title: str) -> "Sample":
        """Return this origin as one of draws, or refuse the model that has this title."""
        raise ValueError(
            f"{title} was not fitted to draws, so it has none to merge. To combine the models "
            "of several imputed data sets, use NormalModel.pool"
        )


@dataclass(eq=False)
class Patients(Origin):
    """The origin of the means of a trial's arms."""

    observation: Floats = field()


@dataclass(eq=False)
class Sample(Origin):
    """The origin of the moments of draws."""

    draws: int = field()
    residue: Floats  # as `Moments` has it
    # What each scenario's draws were like. A sweep finds that out when it is first needed.
    described: list[Source | Callable[[], Source]]

    def __post_init__(self) -> None:
        if len(self.described) == 1:
            self.sources()  # so that a single model does not keep the draws alive

    def sources(self) -> list[Source]:
        sources = [x if isinstance(x, Source) else x() for x in self.described]
        self.described = list(sources)
        return sources

    def picked(self, places: Places, index: tuple[Any, ...]) -> Self:
        described = [self.described[i] for i in places.flat]
        return replace(self, residue=self.residue[index], described=described)

    def caveats(self, fit: GaussianMoments, wtp: Floats, groups: list[list[int]]) -> Said:
        if groups:
            sources, names = self.sources(), fit.variables.parameters
            found = {x: list(caveats(x, groups, names)) for x in set(sources)}
            yield from ((place, said) for place, x in enumerate(sources) for said in found[x])
        yield from self._of_noise(fit, wtp, groups)

    def _of_noise(self, fit: GaussianMoments, wtp: Floats, groups: list[list[int]]) -> Said:
        """Warn of a study of the outcomes if the parameters explain little, as with noise."""
        size, count = fit.variables.outcomes, len(fit.variables.parameters)
        if not (groups == [[]] and count and wtp.size) or self.draws < count + LEAST_SPARE_DRAWS:
            return
        if np.isnan(fit.mean).any():  # a parameter with a gap may explain the rest
            return
        total, rest = fit.cov[..., :size, :size], covariances.unexplained(fit.cov, size, self.draws)
        whole, left = Rivals.of(fit.means, total, rest, wtp).weighed()
        shares = np.maximum(1 - left / np.maximum(whole, 1e-300), 0).reshape(-1, len(wtp))
        sources = self.sources()
        for place in np.flatnonzero(shares.min(axis=1) < LEAST_FOR_A_STUDY_OF_OUTCOMES).tolist():
            share, where = shares[place].min(), fit.variables.at(wtp[shares[place].argmin()])
            text = (
                f"straight lines in all the parameters explain only {share:.0%} of the variance in "
                f"net benefit{where}. If their effects are curved, ask a PSA. {NOISE_ADVICE}"
            )
            # Straight lines through the codes of categories would miss what those explain.
            if not sources[place].categories:
                yield place, FitWarning(text, "the share explained")

    def _counts(self, fit: GaussianMoments) -> Places:
        return np.array([x.draws for x in self.sources()], np.intp).reshape(fit.scenarios.shape)

    def resampled(self, fit: GaussianMoments, rows: list[int], seed: int = 0) -> Resamples:
        cov = covariances.among(self.spread(fit), rows)
        return resampled(fit.mean[..., rows], cov, self._counts(fit), seed)

    def of_means(self, fit: GaussianMoments) -> Floats:
        return self.spread(fit) / self._counts(fit)[..., None, None]

    def to_merge(self, title: str) -> Self:
        return self

    def reordered(self, rows: list[int], parameters: list[int]) -> Self:
        """Take the variables in these `rows`, which put the `parameters` in that order."""
        described = [x.reordered(parameters) for x in self.sources()]
        return replace(self, residue=self.residue[..., rows], described=[*described])

    @classmethod
    def merged(cls, parts: Sequence[Self], whole: Moments) -> tuple[Floats, "Sample"]:
        """Give the covariance and the origin of all the draws of some parts."""
        sources = map(together, zip(*(x.sources() for x in parts), strict=True))
        return whole.cov, Sample(whole.draws, whole.residue, [*sources])


@dataclass(eq=False)
class Replicates(Sample):
    """The origin of the moments of several runs of each draw, less their noise."""

    between: Floats  # the covariance of the means, with their noise
    noise: Floats  # the covariance of the noise in the outcomes' means
    freedom: float  # the degrees of freedom of that estimate
    is_denoised = True

    def picked(self, places: Places, index: tuple[Any, ...]) -> Self:
        picked = super().picked(places, index)
        return replace(picked, between=self.between[index], noise=self.noise[index])

    def _of_noise(self, fit: GaussianMoments, wtp: Floats, groups: list[list[int]]) -> Said:
        for place, source in enumerate(self.sources()):
            if source.slip:
                yield place, NoiseWarning(source.slip, "the seeds of the runs")
        size = fit.variables.outcomes
        rivals = Rivals.of(fit.means, fit.cov[..., :size, :size], self.noise, wtp)
        yield from precision.swamped(rivals, self.draws, self.freedom, wtp, fit.variables.at)

    def resampled(self, fit: GaussianMoments, rows: list[int], seed: int = 0) -> Resamples:
        means = super().resampled(fit, rows, seed)
        if len(rows) > fit.variables.outcomes:
            return means
        freedom = np.full(fit.scenarios.shape, round(self.freedom) + 1)
        noises = resampled(fit.mean[..., rows], self.noise, freedom, seed + (1 << 32))
        return (
            (mean, covariances.less_noise(spread, within))
            for (mean, spread), (_, within) in zip(means, noises, strict=True)
        )

    def spread(self, fit: GaussianMoments) -> Floats:
        return self.between

    def reordered(self, rows: list[int], parameters: list[int]) -> Self:
        return replace(
            super().reordered(rows, parameters),
            between=covariances.among(self.between, rows),
            noise=covariances.among(self.noise, rows[: self.noise.shape[-1]]),
        )

    @classmethod
    def merged(cls, parts: Sequence[Self], whole: Moments) -> tuple[Floats, Sample]:
        described = super().merged(parts, whole)[1].described
        # Each part's noise counts by its draws, whatever its numbers of runs and of patients.
        within = np.sum([x.draws / whole.draws * x.noise for x in parts], axis=0)
        freedom = whole.draws**2 / sum(x.draws**2 / x.freedom for x in parts)  # Satterthwaite's
        origin = cls(whole.draws, whole.residue, described, whole.cov, within, freedom)
        return noise.removed(whole.cov, within), origin


def by_rubins_rules(moments: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Pool m means and covariances: the covariance is that within, and 1 + 1/m of that between."""
    between = joined([Moments(1, mean, 0 * mean, 0 * cov) for mean, cov in moments])
    within = np.mean([cov for _, cov in moments], axis=0)
    return between.mean, within + (1 + 1 / len(moments)) * between.cov


@dataclass(eq=False)
class Pooled(Origin):
    """The origin of several analyses of the same data.

    Each keeps its checks, and adds its sampling error.
    """

    parts: list[GaussianMoments]
    observation: Floats | None = field()

    def __post_init__(self) -> None:
        counts = [part.origin.draws for part in self.parts]
        self.draws = sum(filter(None, counts)) if all(counts) else None
        self.is_denoised = any(part.origin.is_denoised for part in self.parts)

    def picked(self, places: Places, index: tuple[Any, ...]) -> Self:
        return replace(self, parts=[x.picked(Scenarios(places.shape), places) for x in self.parts])

    def caveats(self, fit: GaussianMoments, wtp: Floats, groups: list[list[int]]) -> Said:
        return (said for x in self.parts for said in x.origin.caveats(x, wtp, groups))

    def resampled(self, fit: GaussianMoments, rows: list[int], seed: int = 0) -> Resamples:
        given = [(x.mean[..., rows], covariances.among(x.cov, rows)) for x in self.parts]
        seeds = np.random.default_rng(seed).integers(1 << 31, size=len(given)).tolist()
        streams = [
            x.origin.resampled(x, rows, own) for x, own in zip(self.parts, seeds, strict=True)
        ]
        # A part whose moments were given has no resamples, and stays as it is.
        for each in itertools.zip_longest(*streams):
            yield by_rubins_rules([x or own for x, own in zip(each, given, strict=True)])

    def spread(self, fit: GaussianMoments) -> Floats:
        return by_rubins_rules([(x.mean, x.origin.spread(x)) for x in self.parts])[1]

    def of_means(self, fit: GaussianMoments) -> Floats:
        return np.asarray(
            np.mean([x.origin.of_means(x) for x in self.parts], axis=0) / len(self.parts)
        )
