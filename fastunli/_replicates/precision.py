"""Say how much the noise of simulated patients blurs a value, and what it would take to mend that.

Each rival of the best strategy is taken alone, and their values and errors are added up. That is
rough, but needs no bootstrap.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._draws import closed_form
from .._draws.tally import Lines
from .._typing import Floats
from .._warning import NoiseWarning

# Noise swamps a variance if it is the larger, and adds this relative standard error.
_SWAMPED = 0.3
_TARGET = 0.05  # the standard error that advice aims for, as a share of the EVPI
_PATIENTS = "patients in each run"
# A rival that trails by more standard deviations than this has no bearing on the decision.
_FARTHEST_RIVAL = 3


class Rivals(NamedTuple):
    """Each strategy's shortfall from the best, with the variance of that difference.

    The variance has two parts: the signal from the parameters, and the noise from simulated
    patients. Each array has shape (..., WTP, K).
    """

    gaps: Floats
    signals: Floats
    noises: Floats

    @classmethod
    def of(cls, means: Lines, signal: Floats, noise: Floats, wtp: Floats) -> "Rivals":
        expected = closed_form.expected(means, wtp)
        best = expected.argmax(axis=-1)
        gaps = expected.max(axis=-1, keepdims=True) - expected
        variances = (
            closed_form.variances_over(best, gaps.shape[-1], x, wtp) for x in (signal, noise)
        )
        return cls(gaps, *variances)

    def normal(self) -> tuple[Floats, Floats, Floats]:
        """Find the normal loss to each rival, and its derivatives in the variance and the mean."""
        from scipy.special import ndtr  # slow to import

        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            spreads = np.sqrt(self.signals)
            scores = self.gaps / spreads
            density = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
            chance = ndtr(-scores)
            found = spreads * density - self.gaps * chance, density / (2 * spreads), chance
            value, by_variance, by_mean = (np.where(scores < _FARTHEST_RIVAL, x, 0) for x in found)
        return value, by_variance, by_mean

    def weighed(self, doubt: float = 0) -> tuple[Floats, Floats]:
        """Sum the signals and the noises over the rivals.

        A rival's weight is the slope of the EVPI in its variance, taken at the signal plus `doubt`
        times the noise.
        """
        weights = self._replace(signals=self.signals + doubt * self.noises).normal()[1]
        return np.sum(weights * self.signals, axis=-1), np.sum(weights * self.noises, axis=-1)

    def share_of_noise(self) -> Floats:
        """Divide the `weighed` noise by the `weighed` signal, and cap the ratio at 1.

        Use this where `signals` are whole variances, and `noises` are their unexplained parts.
        """
        whole, part = self.weighed()
        return np.asarray(np.minimum(part / np.maximum(whole, 1e-300), 1))

    def doubt(self, share: float) -> Floats:
        """Find the EVPI's standard error, if each signal errs by this share of its noise.

        An interval must reach the values at both ends, since the slope may be 0 or infinite.
        """
        low, value, high = (
            self._replace(signals=np.maximum(self.signals + x * share * self.noises, 0)).normal()[0]
            for x in (-2, 0, 2)
        )
        return np.asarray(np.maximum(high - value, value - low).sum(axis=-1) / 2)

    def error(self, draws: int, freedom: float) -> tuple[Floats, Floats]:
        """Find the EVPI and its standard error, by the delta method."""
        value, by_variance, by_mean = self.normal()
        total = self.signals + self.noises
        of_variance = np.hypot(total / np.sqrt(draws / 2), self.noises / np.sqrt(freedom / 2))
        errors = np.hypot(by_variance * of_variance, by_mean * np.sqrt(total / draws))
        return value.sum(axis=-1), errors.sum(axis=-1)


def _worst(flagged: Any, badness: Floats) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Yield the flat index of each scenario with a `flagged` WTP, and the index of the worst."""
    if not flagged.any():
        return
    for flat_index, index in enumerate(np.ndindex(flagged.shape[:-1])):
        if flagged[index].any():
            yield (
                flat_index,
                (*index, int(np.where(flagged[index], badness[index], -np.inf).argmax())),
            )


def swamped(
    rivals: Rivals, draws: int, freedom: float, wtp: Floats, at: Callable[[float], str]
) -> Iterator[tuple[int, NoiseWarning]]:
    """Yield each scenario with too much noise, as a flat index and advice. `at` names a WTP."""
    # With r for noise over signal, noise adds a r² + b r to a variance's relative variance.
    a, b = 2 / (draws - 1) + 2 / freedom, 4 / (draws - 1)
    limit = max((np.sqrt(b * b + 4 * a * _SWAMPED**2) - b) / (2 * a), 1)
    signals, noises = rivals.weighed(2 * np.sqrt(a))
    errors = np.sqrt(rivals.noises) * np.sqrt(a * rivals.noises + b * rivals.signals)
    # The advice allows for a signal that came out too high, as a swamped one often does. If the
    # signal could be zero, its upper bound gives the least work that could be enough.
    low, high = (
        rivals._replace(signals=np.maximum(rivals.signals + x * errors, 0)) for x in (-0.5, 2)
    )
    for flat_index, index in _worst(noises > limit * signals, high.normal()[0].sum(axis=-1)):
        estimate, bound = (Rivals(*(x[index] for x in each)) for each in (low, high))
        ratio = signals[index] / noises[index]
        is_known = bool(ratio**2 > 4 * (a + b * ratio) and estimate.normal()[0].any())
        text = (
            "the noise of the simulated patients swamps the uncertainty in net benefit"
            f"{at(wtp[index[-1]])}, so values of information have large standard errors. For one "
            f"near {_TARGET:.0%}, it takes "
            + _advice(estimate if is_known else bound, draws, freedom, is_known)
        )
        yield flat_index, NoiseWarning(text, "the number of patients")


def _advice(rivals: Rivals, draws: int, freedom: float, is_known: bool) -> str:
    """Say how many times more patients and draws would most cheaply reach the target error."""
    patients = np.unique(np.geomspace(1, 1e15, 700).round())
    value, errors = rivals._replace(noises=rivals.noises / patients[:, None]).error(draws, freedom)
    samples = np.maximum((errors / value / _TARGET) ** 2, 1)
    best = (patients * samples).argmin()
    how = "about " if is_known else "at least "
    more_draws, more_patients = _times(samples[best], "draws"), _times(patients[best], _PATIENTS)
    if samples[best] == 1 or patients[best] == 1:
        return how + (more_patients if samples[best] == 1 else more_draws)
    others = (f"; or with these draws, {how}{_times(x, _PATIENTS)}" for x in patients[samples == 1])
    return f"{how * (not is_known)}{more_draws}, with {more_patients}{next(others, '')}"


def _times(factor: float, what: str) -> str:
    return f"{np.ceil(float(f'{factor:.2g}')):,.0f} times as many {what}"
