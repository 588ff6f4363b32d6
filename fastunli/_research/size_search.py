"""Find the study size with the largest expected net benefit of sampling (ENBS).

The EVSI is dear, but smooth and rising in n. So it is computed on a geometric ladder of sizes,
where a bound says that those could matter, and interpolated in between. Populations and costs are
cheap, and may have kinks, so they are computed at every size. Sizes lie along each last axis.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Floats
from .._warning import collect_warnings

RATIO = 1.6  # between rungs, at which a spline in log n is right to about 1e-4
LADDER = np.unique(np.round(RATIO ** np.arange(41)))  # up to 150 million
_FIRST_SIMULATED, _RUNGS_AT_ONCE = 40, 2
# In each round, sizes within this share of the best ENBS get new neighbours, as do local peaks.
_SHARES = (0.6, 0.6, 0.6, 0, 0, 0)

Evsi = Callable[[Floats], Floats]  # of one person, at some sizes
Benefit = Callable[[Floats, Floats], Floats]  # the ENBS, from sizes and the EVSI of one person


class Search:
    """The EVSI of one person at the sizes tried so far, and the search among other sizes."""

    def __init__(self, evsi: Evsi, benefit: Benefit, bound: Floats) -> None:
        """Begin with no size tried. `bound` is at least the EVSI of any size, as the EVPI is."""
        self._evsi, self._benefit = evsi, benefit
        self._sizes = np.array([0, np.inf])
        self._values = np.concatenate([0 * bound, bound], axis=-1)

    def compute(self, sizes: Floats) -> Floats:
        """Compute the EVSI at `sizes`, and remember it."""
        asked = np.append(sizes, np.inf)
        # Only the first call gives its warnings, which are about the model and not the sizes.
        with collect_warnings() if len(self._sizes) > 2 else contextlib.nullcontext():
            values = self._evsi(asked)
        self._sizes, first = np.unique(np.append(asked, self._sizes), return_index=True)
        self._values = np.concatenate([values, self._values], axis=-1)[..., first]
        return values[..., :-1]

    def _are_open(self) -> Any:
        """Flag the sizes in `LADDER` that lie in a gap between tried sizes, too wide to span."""
        above = np.searchsorted(self._sizes, LADDER)
        high, low = self._sizes[above], self._sizes[above - 1]
        return (high > LADDER) & (high > RATIO * low + 1)

    def bounds(self) -> Floats:
        """For each size in `LADDER`, bound the ENBS between the sizes on either side of it.

        The bound is 0 where the sizes that were tried are already close enough to interpolate.
        """
        below, above = np.append(1, LADDER[:-1]), np.append(LADDER[1:], np.inf)
        most = self._values[..., np.searchsorted(self._sizes, above)]
        return np.where(self._are_open(), self._benefit(below, most), 0)

    def open_rungs(self, share: float) -> Floats:
        """List the untried sizes in `LADDER` whose ENBS could pass this `share` of the best."""
        best = self._benefit(self._sizes[:-1], self._values[..., :-1]).max(axis=-1, keepdims=True)
        return np.asarray(LADDER[_anywhere(self.bounds() > share * best)])

    def climb(self, share: float, *, is_simulated: bool) -> None:
        """Compute the EVSI at the `open_rungs`, until none is left.

        A simulation slows as n grows, so it takes only the few sizes nearest to those already
        tried.
        """
        rungs = self.open_rungs(share)
        if len(self._sizes) == 2 and not rungs.size:  # so that the study is still checked
            rungs = np.array([float(_FIRST_SIMULATED)])
        while rungs.size:
            if is_simulated:
                tried = self._sizes[1:-1] if len(self._sizes) > 2 else [_FIRST_SIMULATED]
                distances = abs(np.log(rungs[:, None] / tried)).min(axis=1)
                rungs = rungs[np.argsort(distances, kind="stable")[:_RUNGS_AT_ONCE]]
            self.compute(rungs)
            rungs = self.open_rungs(share)

    def refined(self) -> tuple[Floats, Floats]:
        """Return whole sizes that crowd around each peak of the ENBS, and their EVSI."""
        sizes = self._sizes[:-1]
        curve = _interpolated(sizes, self._values[..., :-1])
        for share in _SHARES:
            enbs = self._benefit(sizes, curve(sizes))
            padded = np.pad(enbs, [(0, 0)] * (enbs.ndim - 1) + [(1, 1)], constant_values=-np.inf)
            is_peak = (enbs > padded[..., :-2]) & (enbs >= padded[..., 2:])
            is_near = enbs > (1 - share) * enbs.max(axis=-1, keepdims=True)
            is_wanted = _anywhere(is_peak | is_near)
            middles = np.sqrt(sizes[1:] * sizes[:-1])[is_wanted[1:] | is_wanted[:-1]]
            sizes = np.union1d(sizes, np.minimum(middles.round(), sizes[-1]))
        return sizes, curve(sizes)


def _anywhere(flags: Any) -> Any:
    """Flag each size that is flagged for any population, scenario or WTP."""
    return flags.any(axis=tuple(range(flags.ndim - 1)))


def _interpolated(sizes: Floats, values: Floats) -> Callable[[Floats], Floats]:
    """Fit a spline in log n through rising `sizes` from 0, held between its neighbours' values."""
    from scipy.interpolate import CubicSpline  # slow to import

    spline = CubicSpline(np.log(sizes[1:]), values[..., 1:], axis=-1) if len(sizes) > 2 else None

    def curve(wanted: Floats) -> Floats:
        left = values[..., np.searchsorted(sizes, wanted, "right") - 1]
        right = values[..., np.searchsorted(sizes, wanted)]
        if spline is None:
            return left
        found = spline(np.log(np.maximum(wanted, sizes[1])))
        return np.asarray(np.clip(found, np.minimum(left, right), np.maximum(left, right)))

    return curve
