"""Find a step in a parameter, as a refund makes that depends on an outcome. Splines would blur it.

Every place between two draws is tried at once, by cumulative sums: this is the score test for a
change point, on what the parameter's splines leave of the step.
"""

import numpy as np

from .._typing import Floats
from .bases import Basis

_SAMPLE = 1 << 15
_LEAST_DRAWS, _LEAST_SHARE = 10, 0.005  # on each side
# A step must explain this share of the variance, and pass the largest chance score by so much.
NEGLIGIBLE, _MARGIN = 1e-4, 12


def sample_of(draws: int) -> slice:
    return slice(None, None, -(-draws // _SAMPLE))


class Scan:
    """The steps that one parameter could have."""

    def __init__(self, basis: Basis, values: Floats) -> None:
        self._order = np.argsort(values)
        self._ranked, count = values[self._order], len(values)
        splines = basis.rows(self._ranked, basis.score or basis.smooth)
        smooth = np.vstack([np.ones(count), splines])
        squares, axes = np.linalg.eigh(smooth @ smooth.T)
        kept = squares > 1e-9 * squares[-1]
        self._smooth = (axes[:, kept] / np.sqrt(squares[kept])).T @ smooth  # orthonormal
        # For the step after each draw: its part in each smooth function, and the size of the rest.
        self._parts = np.cumsum(self._smooth, axis=1)[:, :-1]
        below = np.arange(1, count)
        self._sizes = below - np.einsum("ij,ij->j", self._parts, self._parts)
        is_inside = np.minimum(below, count - below) >= max(_LEAST_DRAWS, _LEAST_SHARE * count)
        self._sizes[~(is_inside & (np.diff(self._ranked) > 0) & (self._sizes > 1e-6))] = np.inf

    def best(self, residual: Floats, total: float, rivals: int) -> tuple[float, float] | None:
        """Return the score and the place of the likeliest step, if it is beyond chance.

        `total` is the response's sum of squares, and `rivals` counts the parameters scanned.
        """
        rest = residual[self._order]
        rest = rest - (self._smooth @ rest) @ self._smooth
        sums = np.cumsum(rest[:-1])
        last = int((sums**2 / self._sizes).argmax())
        if sums[last] ** 2 / self._sizes[last] <= NEGLIGIBLE * total:
            return None
        # The noise may be larger just there, so each draw's own residual stands for its variance.
        step = (np.arange(len(rest)) <= last) - self._parts[:, last] @ self._smooth
        left = rest - sums[last] / self._sizes[last] * step
        variance = max(step**2 @ left**2, self._sizes[last] * np.mean(left**2), 1e-300)
        score = float(sums[last] ** 2 / variance)
        if score <= 2 * np.log(len(rest) * rivals) + _MARGIN:
            return None
        return score, float(self._ranked[last])
