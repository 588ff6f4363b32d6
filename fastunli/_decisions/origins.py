"""Record where a `NormalModel` came from, which settles its standard errors, warnings and studies.

A pickled model names these classes and their fields.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._typing import Floats
from .._warning import DrawsWarning, FastunliWarning, FitWarning, NoiseWarning
from . import closed_form, covariances
from .draws import sampling
from .draws.moments import Moments, joined
from .draws.sampling import Source
from .evsi.explained import (
    LEAST_FOR_A_STUDY_OF_OUTCOMES,
    LEAST_SPARE_DRAWS,
    NOISE_ADVICE,
    REGRESSION,
)
from .replicates import noise, precision
from .replicates.precision import Rivals
from .replicates.skew import Skew
from .scenarios import Places, Scenarios
from .variables import Variables

Said = Iterator[tuple[int, FastunliWarning]]  # warnings, each with the place of its scenario
Resamples = Iterator[tuple[Floats, Floats]]  # means and covariances


class Fit(NamedTuple):
    """This is all that a `NormalModel` holds."""

    variables: Variables
    scenarios: Scenarios
    mean: Floats
    cov: Floats
    origin: "Origin"

    def picked(self, scenarios: Scenarios, places: Places) -> "Fit":
        """Take the scenarios at these places."""
        index = np.unravel_index(places, self.scenarios.shape)
        origin = self.origin.picked(places, index)
        return Fit(self.variables, scenarios, self.mean[index], self.cov[index], origin)


class Origin:
    """This stands for moments that were given.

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
        """Yield the moments that some variables might have had, with other random numbers."""
        return iter(())

    def of_means(self, fit: Fit) -> Floats:
        """Return the covariance of the means themselves, over other random numbers."""
        return 0 * fit.cov


@dataclass(eq=False)
class Patients(Origin):
    """This stands for the means of a trial's arms."""

    observation: Floats = field()


@dataclass(eq=False)
class Sample(Origin):
    """This stands for the moments of draws."""

    draws: int = field()
    residue: Floats  # as `Moments` has it
    # What each scenario's draws were like. A sweep finds that out when it is first needed.
    described: list[Source | Callable[[], Source]]

    def __post_init__(self) -> None:
        if len(self.described) == 1:
            self.sources()  # so that a single model does not keep the draws alive

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"described": self.sources()}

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
        total, others = fit.cov[..., :size, :size], fit.cov[..., size:, size:]
        rest = covariances.unexplained(total, fit.cov[..., :size, size:], others, self.draws)
        whole, left = Rivals.of(fit.variables.split(fit.mean), total, rest, wtp).weighed()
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
        cov = covariances.among(fit.cov, rows)
        return sampling.resampled(fit.mean[..., rows], cov, self._counts(fit), seed)

    def of_means(self, fit: Fit) -> Floats:
        return fit.cov / self._counts(fit)[..., None, None]


@dataclass(eq=False)
class Replicates(Sample):
    """This stands for several runs of each draw, whose noise was removed from the covariance of
    their means.
    """

    between: Floats  # the covariance of the means, with their noise
    noise: Floats  # the covariance of the noise in the outcomes' means
    freedom: float  # the degrees of freedom of that estimate
    skew: Skew | None = None  # pickles of format 4 have none
    is_denoised = True

    def picked(self, places: Places, index: tuple[Any, ...]) -> Self:
        skew = self.skew and self.skew._replace(terms=self.skew.terms[index])
        picked = super().picked(places, index)
        return replace(picked, between=self.between[index], noise=self.noise[index], skew=skew)

    def _of_noise(self, fit: Fit, wtp: Floats, groups: list[list[int]]) -> Said:
        slips = {i: x.slip for i, x in enumerate(self.sources()) if x.slip}
        yield from ((i, NoiseWarning(text, "the seeds of the runs")) for i, text in slips.items())
        size, at = fit.variables.outcomes, fit.variables.at
        rivals = Rivals.of(
            fit.variables.split(fit.mean), fit.cov[..., :size, :size], self.noise, wtp
        )
        for place, worst, more in precision.swamped(rivals, self.draws, self.freedom):
            text = (
                "the noise of the simulated patients swamps the uncertainty in net benefit"
                f"{at(wtp[worst])}, so this value may be far out, and is more likely too high than "
                f"too low. For a standard error near {precision.TARGET:.0%}, it takes {more}"
            )
            if place not in slips:  # which would make the advice wrong
                yield place, NoiseWarning(text, "the number of patients")
        for place, worst, change in (
            self._skewed(fit, rivals, wtp) if self.skew and not groups else ()
        ):
            text = (
                f"net benefit is skewed{at(wtp[worst])}, so the normal model's EVPI is likely too "
                f"{'low' if change > 0 else 'high'}, by more than its standard error. On the means "
                f"of each draw's runs, {REGRESSION} allows for both skew and noise"
            )
            yield place, DrawsWarning(text, "the skew of net benefit")

    def _skewed(self, fit: Fit, rivals: Rivals, wtp: Floats) -> Iterator[tuple[int, int, float]]:
        assert self.skew
        size, best = fit.variables.outcomes, rivals.gaps.argmin(axis=-1)
        cov = covariances.explained(
            self.between[..., :size, size:], self.between[..., size:, size:]
        )
        lines = closed_form.variances_over(best, rivals.gaps.shape[-1], cov, wtp)
        rest = np.maximum(rivals.signals + rivals.noises - lines, 0)
        doubts = lines * np.sqrt((6 * lines + 18 * rest) / self.skew.draws)
        return precision.skewed(rivals, self.skew.over(best, wtp), doubts, self.draws, self.freedom)

    def resampled(self, fit: Fit, rows: list[int], seed: int = 0) -> Resamples:
        size, between = fit.variables.outcomes, fit.cov.copy()
        between[..., :size, :size] += self.noise
        freedom = np.full(fit.scenarios.shape, round(self.freedom) + 1)
        means = sampling.resampled(fit.mean, between, self._counts(fit), seed)
        noises = sampling.resampled(fit.mean[..., :size], self.noise, freedom, seed + (1 << 32))
        for (mean, spread), (_, within) in zip(means, noises, strict=True):
            yield mean[..., rows], covariances.among(noise.removed(spread, within), rows)

    def of_means(self, fit: Fit) -> Floats:
        return super().of_means(fit._replace(cov=self.between))


def by_rubins_rules(moments: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Pool m means and covariances: the covariance is that within, and 1 + 1/m of that between."""
    between = joined([Moments(1, mean, 0 * mean, 0 * cov) for mean, cov in moments])
    within = np.mean([cov for _, cov in moments], axis=0)
    return between.mean, within + (1 + 1 / len(moments)) * between.cov


@dataclass(eq=False)
class Pooled(Origin):
    """This stands for several analyses of the same data.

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

    def of_means(self, fit: Fit) -> Floats:
        return np.asarray(
            np.mean([x.origin.of_means(x) for x in self.parts], axis=0) / len(self.parts)
        )
