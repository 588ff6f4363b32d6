"""Solve any covariance by sampling. This is the fallback, for when too many strategies can tie.

Write the strategies as mean + A z, for independent normals z. Each strategy has a direction in z
along which it gains on its rivals. On the line through a point in that direction it is best on one
interval, whose probability is exact. So each point gives a smooth estimate of each chance, for a
singular covariance too. The EVPI is the mean of the maximum, with two control variates from those
lines: the chances sum to 1, and the winner's value has the mean of the maximum.

The points are those of a Korobov lattice, which doubles until the errors are small enough. Each
lane of a pack shifts the lattice differently, and the lanes' spread gives the standard errors. Half
of the lattice is the mirror image of the other half.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from ..._jit.compiler import helper, inlined
from ..._jit.memory import call_python, pointer
from ..._jit.packs import Vector, larger, load, multiply_add, squared, store, total
from .gaussian import NODES, chance_below, normal_density, rough_distribution
from .routines import DONE, ERROR, FAILED, ROUGH, STOP_WORD
from .storage import Arena, Reals, Wholes, is_wanted, reals, reserve, singles, wholes

_TARGET = 2.2e-5  # a standard error, of a chance or of the EVPI over the largest spread
_MOST_WORK = 1e10  # in pairs of strategies visited, for each lane: some tens of seconds
_FIRST_LEVEL, _LAST_LEVEL = 10, 20  # each lane has 2^level points, and their mirror images
_GENERATOR = 17797
_CELLS = 1 << 15  # of equal probability. A normal is the mean of its cell
_TURNS, _FAVOUR = 4, 3
_FAR = 1e9
# The packs of `sums`: the maximum M, and the controls A and B, whose means are 0.
_M, _A, _B, _AA, _AB, _BB, _MA, _MB = range(0, 8 * NODES, NODES)


class _Model(NamedTuple):
    """The strategies in the order of their pivots.

    A matrix has a row of `width` for each.
    """

    size: int
    width: int
    order: Wholes
    mean: Reals  # less the best, in units of the largest spread
    loadings: Reals  # lower triangular
    directions: Reals  # unit vectors in z
    pace: Reals  # along a strategy's direction, 1 over its gain on each rival
    climb: Reals  # along that direction, the strategy's gain


class _Sample(NamedTuple):
    cells: Reals  # singles, to stay in the cache
    shifts: Wholes  # for each coordinate and lane, in 2^-32
    z: Reals  # packs, as are the rest
    values: Reals
    chances: Reals  # summed over the points
    sums: Reals
    points: Wholes  # in a lane of each of the chances; negative once it has enough


@inlined
def _zeros() -> Vector:
    return load(_NOTHING, 0, NODES)


_NOTHING = np.zeros(NODES)


@helper
def _dot(first: Reals, i: int, second: Reals, j: int, width: int) -> float:
    """Compute the dot product of two rows."""
    product = _zeros()
    for at in range(0, width, NODES):
        left, right = load(first, i * width + at, NODES), load(second, j * width + at, NODES)
        product = multiply_add(left, right, product)
    return float(total(product))


@helper
def _factor(mean: Reals, cov: Reals, unit: float, model: _Model) -> int:
    """Find the Cholesky factor of the strategies less their average, and return its rank.

    The largest pivot comes first, since the lattice is most even in its first coordinates.
    """
    size, width, order, loadings = model.size, model.width, model.order, model.loadings
    centred, average, left = model.pace, model.mean, model.climb  # borrowed until they are due
    overall = 0.0
    best = -math.inf
    for i in range(size):
        average[i] = 0
        order[i] = i
        best = max(best, mean[i])
        for j in range(size):
            over_first = (cov[i * size + j] - cov[i]) - (cov[j] - cov[0])
            centred[i * width + j] = over_first / unit / unit
            average[i] += centred[i * width + j] / size
        overall += average[i] / size
    for i in range(size):
        for j in range(size):
            centred[i * width + j] += overall - average[i] - average[j]
        left[i] = centred[i * width + i]
    for at in range(size * width):
        loadings[at] = 0

    rank, first = 0, 0.0
    while rank < size - 1:
        pivot = rank
        for i in range(rank, size):
            pivot = i if left[order[i]] > left[order[pivot]] else pivot
        first = max(first, left[order[pivot]])
        if not left[order[pivot]] > 1e-14 * first:
            break
        order[rank], order[pivot] = order[pivot], order[rank]
        for k in range(rank):
            ours, theirs = rank * width + k, pivot * width + k
            loadings[ours], loadings[theirs] = loadings[theirs], loadings[ours]
        root = math.sqrt(left[order[rank]])
        for i in range(size - 1, rank - 1, -1):
            rest = centred[order[i] * width + order[rank]] - _dot(
                loadings, i, loadings, rank, width
            )
            loadings[i * width + rank] = rest / root
            left[order[i]] -= squared(rest / root)
        rank += 1
    for i in range(size):
        model.mean[i] = (mean[order[i]] - best) / unit
    return rank


@helper
def _aim(model: _Model, i: int, apart: Reals, weights: Reals) -> None:
    """Choose strategy i's direction: an average of its leads that favours the weakest."""
    size, width, loadings, directions = model.size, model.width, model.loadings, model.directions
    variance = _dot(loadings, i, loadings, i, width)
    row = i * width
    for j in range(size):
        rival = _dot(loadings, j, loadings, j, width) - 2 * _dot(loadings, i, loadings, j, width)
        apart[j] = math.sqrt(max(variance + rival, 1e-15 * variance, 1e-200))
        weights[j] = 1.0 * (i != j)
    for _ in range(_TURNS):
        for at in range(0, width, NODES):
            ours = load(loadings, row + at, NODES)
            direction = _zeros()
            for j in range(size):
                lead = ours - load(loadings, j * width + at, NODES)
                direction = multiply_add(lead, weights[j] / apart[j], direction)
            store(directions, row + at, direction)
        directions[row] += 1e-9  # where the leads cancel, any direction will do
        length = math.sqrt(_dot(directions, i, directions, i, width))
        for k in range(width):
            directions[row + k] /= length
        model.climb[i] = _dot(loadings, i, directions, i, width)
        for j in range(size):
            gain = model.climb[i] - _dot(loadings, j, directions, i, width)
            model.pace[row + j] = 1 / gain if abs(gain) > 1e-12 * apart[j] else 1e12 / apart[j]
            weights[j] *= math.exp(_FAVOUR * (0.5 - gain / apart[j]))
    model.pace[row + i] = 0


@helper
def _fill_cells(cells: Reals) -> None:
    """Cut the standard normal into cells of equal probability, and store the mean of each.

    The cells' edges come by Newton's method, from 0 outward.
    """
    edge = 0.0
    density = 1 / math.sqrt(2 * math.pi)
    for cell in range(_CELLS // 2 - 1, -1, -1):
        inner = density
        for _ in range((2 if cell > 500 else 8) if cell else 0):
            edge -= (chance_below(edge) - cell / _CELLS) / density
            density = normal_density(edge)
        cells[cell] = ((density if cell else 0.0) - inner) * _CELLS
        cells[_CELLS - 1 - cell] = -cells[cell]
    for cell in range(_CELLS):  # up and then down again, which makes the integrand periodic
        cells[2 * _CELLS - 1 - cell] = cells[cell]


@inlined
def _draw(model: _Model, sample: _Sample, rank: int, position: int) -> None:
    """Compute each strategy's value less its mean, at a lattice position in units of 2^-32."""
    for k in range(rank):
        for lane in range(k * NODES, (k + 1) * NODES):
            sample.z[lane] = sample.cells[((position + sample.shifts[lane]) & 0xFFFFFFFF) >> 16]
        position = position * _GENERATOR & 0xFFFFFFFF
    loadings, width = model.loadings, model.width
    for i in range(0, model.size, 4):  # four rows share each load of z
        a, b, c, d = _zeros(), _zeros(), _zeros(), _zeros()
        for k in range(min(i + 4, rank)):
            z = load(sample.z, k * NODES, NODES)
            at = i * width + k
            a, b = multiply_add(z, loadings[at], a), multiply_add(z, loadings[at + width], b)
            c = multiply_add(z, loadings[at + 2 * width], c)
            d = multiply_add(z, loadings[at + 3 * width], d)
        store(sample.values, i * NODES, a)
        store(sample.values, (i + 1) * NODES, b)
        store(sample.values, (i + 2) * NODES, c)
        store(sample.values, (i + 3) * NODES, d)


@helper
def _on_interval(
    low: Vector, high: Vector, is_bounded: bool, level: Vector, climb: float
) -> tuple[Vector, Vector]:
    """Find P(low < t < high) for a normal t, and the integral there of level + climb t."""
    chance, moment = rough_distribution(0.0 - low)
    if is_bounded:
        beyond, density = rough_distribution(0.0 - larger(high, low))
        chance, moment = chance - beyond, moment - density
    return chance, level * chance + moment * climb


@inlined
def _along_line(model: _Model, sample: _Sample, rank: int, i: int) -> tuple[Vector, Vector]:
    """Integrate exactly along strategy i's direction, through each sampled point of a pack.

    Return the chance that strategy i is best on that line, and the integral of its net benefit over
    the part where it is best. Each is the average for a point and the point's mirror image.
    """
    row = i * model.width
    drawn = load(sample.values, i * NODES, NODES)
    climb = model.climb[i]
    here, odd = _zeros(), _zeros()
    for k in range(0, rank, 2):
        here = multiply_add(load(sample.z, k * NODES, NODES), model.directions[row + k], here)
        odd = multiply_add(
            load(sample.z, (k + 1) * NODES, NODES), model.directions[row + k + 1], odd
        )
    here = here + odd
    is_bounded = False
    # How far along its line strategy i must go to pass all rivals, and how far back it stays ahead.
    on = mirror_on = back = mirror_back = _zeros() - _FAR
    for j in range(model.size):
        pace = model.pace[row + j]
        luck = load(sample.values, j * NODES, NODES) - drawn
        lag = (model.mean[j] - model.mean[i]) * abs(pace)
        far, mirror_far = multiply_add(luck, abs(pace), lag), multiply_add(luck, -abs(pace), lag)
        if pace > 0:
            on, mirror_on = larger(far, on), larger(mirror_far, mirror_on)
        elif pace < 0:
            back, mirror_back = larger(far, back), larger(mirror_far, mirror_back)
            is_bounded = True
    level = drawn - here * climb
    one = _on_interval(on + here, here - back, is_bounded, model.mean[i] + level, climb)
    two = _on_interval(
        mirror_on - here, 0.0 - here - mirror_back, is_bounded, model.mean[i] - level, climb
    )
    return (one[0] + two[0]) * 0.5, (one[1] + two[1]) * 0.5


@inlined
def _add(sums: Reals, at: int, term: Vector) -> None:
    store(sums, at, load(sums, at, NODES) + term)


@helper
def _add_point(model: _Model, sample: _Sample, rank: int, position: int) -> None:
    _draw(model, sample, rank, position)
    most = mirror_most = _zeros() - _FAR
    winner, whole = _zeros(), _zeros()
    for i in range(model.size):
        if sample.points[i] >= 0:
            chance, value = _along_line(model, sample, rank, i)
            drawn = load(sample.values, i * NODES, NODES)
            _add(sample.chances, i * NODES, chance)
            most = larger(model.mean[i] + drawn, most)
            mirror_most = larger(model.mean[i] - drawn, mirror_most)
            winner, whole = winner + value, whole + chance
    most = (most + mirror_most) * 0.5
    a, b = winner - most, whole - 1.0
    for at, term in enumerate((most, a, b, a * a, a * b, b * b, most * a, most * b)):
        _add(sample.sums, at * NODES, term)


@helper
def _estimate(sums: Vector, points: int) -> tuple[float, float]:
    """Average the lanes, each a sum over `points` samples. Return that and its standard error."""
    mean = total(sums) / (NODES * points)
    apart = sums / points - mean
    return mean, math.sqrt(total(apart * apart) / (NODES * (NODES - 1)))


@helper
def _controlled(sums: Reals, points: int) -> tuple[float, float]:
    """Estimate the expected maximum and its standard error, with two control variates."""
    aa = total(load(sums, _AA, NODES)) * (1 + 1e-9) + 1e-100
    ab = total(load(sums, _AB, NODES))
    bb = total(load(sums, _BB, NODES)) * (1 + 1e-9) + 1e-100
    ma, mb = total(load(sums, _MA, NODES)), total(load(sums, _MB, NODES))
    determinant = aa * bb - ab * ab
    on_a, on_b = (ma * bb - mb * ab) / determinant, (mb * aa - ma * ab) / determinant
    controls = load(sums, _A, NODES) * on_a + load(sums, _B, NODES) * on_b
    return _estimate(load(sums, _M, NODES) - controls, points)


@helper
def _is_interrupted() -> bool:
    """Say whether Ctrl-C is pending, and leave it pending for Python to act on."""
    state = call_python("PyGILState_Ensure", ())
    waiting = call_python("PyOS_InterruptOccurred", ()) & 1
    if waiting:
        call_python("PyErr_SetInterrupt", ())
    call_python("PyGILState_Release", (state,))
    return bool(waiting)


@helper
def _share_out(model: _Model, sample: _Sample, shares: Reals) -> float:
    """Make the chances sum to 1, in proportion to their variances, and return the largest error."""
    lacking, variance, worst = 1.0, 1e-300, 0.0
    for i in range(model.size):
        chance, error = _estimate(load(sample.chances, i * NODES, NODES), abs(sample.points[i]))
        lacking = lacking - chance
        variance = variance + error**2
        worst = max(worst, error)
    for i in range(model.size):
        chance, error = _estimate(load(sample.chances, i * NODES, NODES), abs(sample.points[i]))
        shares[model.order[i]] = max(chance + lacking * error**2 / variance, 0.0)
    return worst


@helper
def _lay_out(size: int, width: int, arena: Arena) -> tuple[_Model, _Sample]:
    """Lay out the memory, all zeros but for the shifts, which are the same for every problem."""
    packs, matrix = width * NODES, width * width
    vectors = wholes(arena, width), reals(arena, width)
    matrices = reals(arena, matrix), reals(arena, matrix), reals(arena, matrix)
    model = _Model(size, width, *vectors, *matrices, reals(arena, width))
    drawn = (
        singles(arena, 2 * _CELLS),
        wholes(arena, packs),
        reals(arena, packs),
        reals(arena, packs),
    )
    sample = _Sample(*drawn, reals(arena, packs), reals(arena, 8 * NODES), wholes(arena, width))
    state = 1
    for at in range(packs):
        state = state * 6364136223846793005 + 1442695040888963407  # Knuth's MMIX
        sample.shifts[at] = state >> 32 & 0xFFFFFFFF
        sample.z[at] = sample.chances[at] = sample.sums[at % (8 * NODES)] = 0
        sample.points[at % width] = 0
    for at in range(matrix):
        model.loadings[at] = 0
    return model, sample


def by_lattice(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    width = (size + NODES - 1) & -NODES
    unit = 0.0
    if not reserve(arena, 3 * width * width + (4 * NODES + 6) * width + _CELLS + 8 * NODES):
        return FAILED
    for i in range(size):
        unit = max(unit, math.sqrt(abs(cov[i * (size + 1)])))
    model, sample = _lay_out(size, width, arena)
    apart, weights = reals(arena, size), reals(arena, size)
    rank = _factor(mean, cov, unit, model)
    target = _TARGET * (10 if options & ROUGH else 1)
    for i in range(size):
        _aim(model, i, apart, weights)
    _fill_cells(sample.cells)

    level = _FIRST_LEVEL - (3 if options & ROUGH else 0)
    gain = 0.0
    error = 0.0
    step, polls = 1, 1 << 22  # the first lattice has every point, and each later one the odd ones
    while True:
        for point in range(step - 1, 1 << level, step):
            _add_point(model, sample, rank, point << 31 - level)
            polls -= size * size
            if polls < 0 and options >= STOP_WORD:
                polls = 1 << 24
                if pointer(options // STOP_WORD, types.int64)[0] or _is_interrupted():
                    return FAILED
        if is_wanted(value):
            gain, error = _controlled(sample.sums, 1 << level)
        wanting = error > target
        active = 0
        for i in range(size):
            if sample.points[i] >= 0:
                of_chance = _estimate(load(sample.chances, i * NODES, NODES), 1 << level)[1]
                wants = is_wanted(shares) and of_chance > target
                # Those with small chances have enough long before the others.
                sample.points[i] = 1 << level if wants or is_wanted(value) else -1 << level
                wanting, active = wanting | wants, active + (sample.points[i] > 0)
        work = 2.0 ** (level + 1) * size * (active + size / 6)
        if not wanting or level == _LAST_LEVEL or work > _MOST_WORK:
            break
        level = level + 1
        step = 2

    if is_wanted(value):
        value[0] = max(gain, 0.0) * unit
    if is_wanted(shares):
        error = max(error, _share_out(model, sample, shares))
    return DONE + ERROR * max(int(error * 1e9), 1)
