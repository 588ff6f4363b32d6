"""Keep running totals over draws, for every scenario and every willingness to pay (WTP) at once."""

import math
from typing import Any

import numpy as np

from .._elementwise.threads import run_in_chunks
from .._jit.compiler import register_bytes
from .._kernels import sums
from .._typing import Floats
from .tables import once_each

# A net benefit is a straight line in WTP. These are its costs and its effects.
Lines = tuple[Floats, Floats]

# The cost of direct evaluation grows as the root of the number of WTP values, and that of the
# upper envelopes does not. They cross at about so many values for each byte of a register.
_DIRECT_POINTS_PER_BYTE = 40
_MOST_AT_ONCE = 1 << 19  # draws times strategies of one scenario, between checks for Ctrl-C


class Tally:
    """Counts of the draws that each strategy wins, and sums of the gain over the best on `means`.

    The means have shape (..., K), and each result has shape (..., WTP). If `only_gain` is
    asked for, short grids take a faster method.
    """

    def __init__(self, wtp: Floats, means: Lines, *, only_gain: bool = False) -> None:
        self._grid, self._inverse = np.unique(wtp, return_inverse=True)
        self._means = np.ascontiguousarray(np.concatenate(means, axis=-1))
        self._size = means[0].shape[-1]
        self._draws = 0
        self._gains = np.zeros((*self._means.shape[:-1], len(self._grid)))
        self._totals = []  # the sums of the squared gains, and each strategy's wins
        if not only_gain:
            self._totals = [np.zeros(self._gains.shape + x) for x in ((), (self._size,))]

    def add(self, lines: Lines) -> None:
        """Count draws, which broadcast to shape (..., K, draws)."""
        draws = lines[1].shape[-1]
        step = max(_MOST_AT_ONCE // self._size, sums.BLOCK)
        self._draws += draws
        for start in range(0, draws if self._gains.size else 0, step):
            self._add([_dense(x[..., start : start + step]) for x in lines])

    def _add(self, arrays: list[Floats]) -> None:
        size = self._size
        draws = arrays[1].shape[-1]
        points = len(self._grid)
        sources = np.empty((*self._means.shape[:-1], 2, size), np.int64)
        for i, array in enumerate(arrays):
            sources[..., i, :] = sums.addresses(array)
        is_direct = not self._totals and points <= _DIRECT_POINTS_PER_BYTE * register_bytes()
        if is_direct:
            routine = sums.DIRECT.compiled
            length = 4 * size * sums.PITCH + 2 * points
        else:
            routine = sums.ENVELOPE.compiled
            length = (6 + 2 * size) * sums.PITCH + (points + 1) * (8 + size)
        count = self._gains.size // points

        # Holding the arrays keeps their memory valid for a helper that outlives a second Ctrl-C.
        def work(start: int, stop: int, _held: Any = arrays) -> int:
            def at(array: Any) -> int:
                return int(array.ctypes.data + start * (array.nbytes // count))

            _room, scratch = sums.scratch(length)
            given = at(sources), at(self._means), self._grid.ctypes.data, points, at(self._gains)
            others = () if is_direct else [*map(at, self._totals)] or (0, 0)
            routine.ctypes(stop - start, size, draws, *given, scratch, *others)
            return 0

        each = size * (0.5 + 0.2 * math.sqrt(points) if is_direct else 8)
        run_in_chunks(work, count, draws * each + 5 * size * points, granule=1)

    def _averages(self, totals: Floats, axis: int = -1) -> Floats:
        averages = totals.take(self._inverse, axis)
        averages /= self._draws
        return averages

    def shares(self) -> Floats:
        """Return the share of the draws that each strategy wins, with shape (..., WTP, K)."""
        return np.clip(self._averages(self._totals[1], -2), 0, 1)

    def gain(self) -> Floats:
        gain = self._averages(self._gains)
        return np.maximum(gain, 0, out=gain)

    def error(self) -> Floats:
        """Return the standard error of the mean gain."""
        return standard_error(self.gain(), self._averages(self._totals[0]), self._draws)


def standard_error(mean: Floats, mean_square: Floats, draws: int) -> Floats:
    if draws < 2:
        return np.full_like(mean, np.nan)
    return np.sqrt(np.maximum(mean_square - mean**2, 0) / (draws - 1))


def _dense(lines: Floats) -> Floats:
    """Make the draws of each row adjacent in memory, as the compiled sums need.

    Only the broadcast zero costs of net benefits need a copy.
    """
    return lines if lines.strides[-1] == lines.itemsize else once_each(lines).copy()
