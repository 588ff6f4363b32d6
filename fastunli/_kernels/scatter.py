"""Find means and sums of centred products, from one reading of draws in any memory layout.

Products of raw values lose their digits far from the origin. So the draws are first shifted by
a provisional centre, the mean of the first few, and what that misses is corrected at the end:
the shifted algorithm of Chan, Golub and LeVeque (1983). Every variable and every pair is summed
in the same order, so that identical variables give identical entries.
"""

from typing import Any

from numba import types

from .._jit.compiler import helper, inlined
from .._jit.memory import pointer, prefetch
from .._jit.packs import gather, load, multiply_add, repeated, store, total
from .sums import SHORT_BLOCK, SHORT_PITCH

_GATHERED = 8
_MULTIPLIED = 32  # enough lanes to hide the latency of the additions
_PILOT = 64  # draws, whose mean is the provisional centre


@inlined
def _number(address: int, is_single: int) -> Any:
    if is_single:
        return types.float64(pointer(address, types.float32)[0])
    return pointer(address, types.float64)[0]


@helper
def _shift(address: int, form: Any, variable: int, count: int, centre: float, row: Any) -> Any:
    """Fill a row with draws less the centre, and pad it with zeros. Returns their sum."""
    stride, is_single = form[2 * variable], form[2 * variable + 1]
    # The next block loads meanwhile. Neighbouring columns ask for different cache lines of it.
    ahead = address + stride * (SHORT_BLOCK + (3 * variable & _GATHERED - 1))
    whole = count & -_GATHERED
    sums = repeated(0.0, _GATHERED)
    for i in range(0, whole, _GATHERED):
        prefetch(ahead + i * stride)
        if is_single:
            shifted = gather(address + i * stride, stride, types.float32, _GATHERED) - centre
        else:
            shifted = gather(address + i * stride, stride, types.float64, _GATHERED) - centre
        store(row, i, shifted)
        sums = sums + shifted
    result = total(sums)
    for i in range(whole, (count + _MULTIPLIED - 1) & -_MULTIPLIED):
        row[i] = _number(address + i * stride, is_single) - centre if i < count else 0.0
        result += row[i]
    return result


@helper
def _add_products(rows: Any, size: int, count: int, scatter: Any) -> None:
    """Add the products of each pair of rows to the lower triangle."""
    for i in range(size):
        for j in range(i + 1):
            sums = repeated(0.0, _MULTIPLIED)
            for at in range(0, count, _MULTIPLIED):
                first = load(rows, i * SHORT_PITCH + at, _MULTIPLIED)
                sums = multiply_add(first, load(rows, j * SHORT_PITCH + at, _MULTIPLIED), sums)
            scatter[i * size + j] += total(sums)


def sum_products(
    start: int,
    stop: int,
    size: int,
    length: int,
    span: int,
    sources: int,
    formats: int,
    centres: int,
    offsets: int,
    scatters: int,
    scratch: int,
) -> None:
    """Find the moments of the samples from `start` to `stop`, each of `size` variables.

    Each scenario has `length` draws, which are cut into samples of `span` draws. For each
    scenario, `sources` has the address of each variable.
    For each variable, `formats` has its stride in bytes and whether it is in single precision.
    A sample's mean is its `centres` plus its `offsets`. Those and its `scatters` start at zero.
    """
    form, rows = pointer(formats, types.int64), pointer(scratch, types.float64)
    spans = (length + span - 1) // span
    for sample in range(start, stop):
        skipped = sample % spans * span
        draws = span if skipped + span < length else length - skipped
        source = pointer(sources + 8 * size * (sample // spans), types.int64)
        centre = pointer(centres + 8 * size * sample, types.float64)
        offset = pointer(offsets + 8 * size * sample, types.float64)
        scatter = pointer(scatters + 8 * size * size * sample, types.float64)

        pilot = draws if draws < _PILOT else _PILOT
        for i in range(size):
            # Measured from the first draw, the mean of a constant is exact.
            address = source[i] + skipped * form[2 * i]
            origin = _number(address, form[2 * i + 1])
            shift = _shift(address, form, i, pilot, origin, rows)
            centre[i] = origin + shift / pilot
        for first in range(0, draws, SHORT_BLOCK):
            count = SHORT_BLOCK if first + SHORT_BLOCK < draws else draws - first
            for i in range(size):
                address = source[i] + (skipped + first) * form[2 * i]
                row = scratch + 8 * SHORT_PITCH * i
                offset[i] += _shift(address, form, i, count, centre[i], pointer(row, rows))
            _add_products(rows, size, count, scatter)
        for i in range(size - 1, -1, -1):
            for j in range(i + 1):
                scatter[i * size + j] -= offset[i] * offset[j] / draws
                scatter[j * size + i] = scatter[i * size + j]
            offset[i] /= draws
