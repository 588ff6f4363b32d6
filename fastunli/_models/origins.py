"""Record where a `NormalModel` came from, which settles its errors, warnings and studies."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._sweeps.scenarios import Places, Scenarios
from .._typing import Floats
from .._warning import FastunliWarning, FitWarning, NoiseWarning
from . import covariances
from .draws import sampling
from .draws.moments import Moments, joined
from .draws.sampling import Source
from .replicates import noise, precision
from .replicates.precision import Rivals
from .research.explained import (
    LEAST_FOR_A_STUDY_OF_OUTCOMES,
    LEAST_SPARE_DRAWS,
    NOISE_ADVICE,
)
from .state import ModelState

Said = Iterator[tuple[int, FastunliWarning]]  # warnings, each with the place of its scenario
Resamples = Iterator[tuple[Floats, Floats]]  # means and covariances


@dataclass(frozen=True, eq=False)
class Fit(ModelState):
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

    def picked(self, scenarios: Scenarios, places: Places) -> "Fit":
        index = np.unravel_index(places, self.scenarios.shape)
        origin = self.origin.picked(places, index)
        return Fit(self.variables, scenarios, self.mean[index], self.cov[index], origin)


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

    def caveats(self, fit: Fit, wtp: Floats, groups: list[list[int]]) -> Said:
        """Refuse, or warn of, a question. One about research has `groups` of parameters.

        A study of the outcomes themselves has one empty group.
        """
        return iter(())

    def resampled(self, fit: Fit, rows: list[int], seed: int = 0) -> Resamples:
        """Yield the moments that some variables might have had, with other random numbers.

        Beside parameters, the outcomes keep any noise, as in `spread`.
        """
        return iter(())

    def of_means(self, fit: Fit) -> Floats:
        """Return the covariance of the means themselves, over other random numbers."""
        return 0 * fit.cov

    def spread(self, fit: Fit) -> Floats:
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

    def caveats(self, fit: Fit, wtp: Floats, groups: list[list[int]]) -> Said:
        if groups:
            sources, names = self.sources(), fit.variables.parameters
            found = {x: list(sampling.caveats(x, groups, names)) for x in set(sources)}
            yield from ((place, said) for place, x in enumerate(sources) for said in found[x])
        yield from self._of_noise(fit, wtp, groups)

    def _of_noise(self, fit: Fit, wtp: Floats, groups: list[list[int]]) -> Said:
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

    def _counts(self, fit: Fit) -> Places:
        return np.array([x.draws for x in self.sources()], np.intp).reshape(fit.scenarios.shape)

    def resampled(self, fit: Fit, rows: list[int], seed: int = 0) -> Resamples:
        cov = covariances.among(self.spread(fit), rows)
        return sampling.resampled(fit.mean[..., rows], cov, self._counts(fit), seed)

    def of_means(self, fit: Fit) -> Floats:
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
        sources = map(sampling.together, zip(*(x.sources() for x in parts), strict=True))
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

    def _of_noise(self, fit: Fit, wtp: Floats, groups: list[list[int]]) -> Said:
        for place, source in enumerate(self.sources()):
            if source.slip:
                yield place, NoiseWarning(source.slip, "the seeds of the runs")
        size = fit.variables.outcomes
        rivals = Rivals.of(fit.means, fit.cov[..., :size, :size], self.noise, wtp)
        yield from precision.swamped(rivals, self.draws, self.freedom, wtp, fit.variables.at)

    def resampled(self, fit: Fit, rows: list[int], seed: int = 0) -> Resamples:
        means = super().resampled(fit, rows, seed)
        if len(rows) > fit.variables.outcomes:
            return means
        freedom = np.full(fit.scenarios.shape, round(self.freedom) + 1)
        noises = sampling.resampled(fit.mean[..., rows], self.noise, freedom, seed + (1 << 32))
        return (
            (mean, covariances.less_noise(spread, within))
            for (mean, spread), (_, within) in zip(means, noises, strict=True)
        )

    def spread(self, fit: Fit) -> Floats:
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

    parts: list[Fit]
    observation: Floats | None = field()

    def __post_init__(self) -> None:
        counts = [part.origin.draws for part in self.parts]
        self.draws = sum(filter(None, counts)) if all(counts) else None
        self.is_denoised = any(part.origin.is_denoised for part in self.parts)

    def picked(self, places: Places, index: tuple[Any, ...]) -> Self:
        return replace(self, parts=[x.picked(Scenarios(places.shape), places) for x in self.parts])

    def caveats(self, fit: Fit, wtp: Floats, groups: list[list[int]]) -> Said:
        return (said for x in self.parts for said in x.origin.caveats(x, wtp, groups))

    def resampled(self, fit: Fit, rows: list[int], seed: int = 0) -> Resamples:
        given = [(x.mean[..., rows], covariances.among(x.cov, rows)) for x in self.parts]
        seeds = np.random.default_rng(seed).integers(1 << 31, size=len(given)).tolist()
        streams = [
            x.origin.resampled(x, rows, own) for x, own in zip(self.parts, seeds, strict=True)
        ]
        # A part whose moments were given has no resamples, and stays as it is.
        for each in itertools.zip_longest(*streams):
            yield by_rubins_rules([x or own for x, own in zip(each, given, strict=True)])

    def spread(self, fit: Fit) -> Floats:
        return by_rubins_rules([(x.mean, x.origin.spread(x)) for x in self.parts])[1]

    def of_means(self, fit: Fit) -> Floats:
        return np.asarray(
            np.mean([x.origin.of_means(x) for x in self.parts], axis=0) / len(self.parts)
        )
