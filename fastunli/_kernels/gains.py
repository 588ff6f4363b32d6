"""Sum over draws what information gains, at each value of willingness to pay (WTP).

There are three methods.

`sum_gains` suits a short grid. A draw gains the largest of 0 and each rival's wtp e + s, where e is
the rival's extra effect and s its saving over the strategy chosen in advance. That is convex in
WTP, so a rival that wins at both ends of a stretch of the grid wins throughout. Such draws add up
to one straight line, and only the others are evaluated at each point. With stretches of about the
square root of the grid's length, the cost grows as that root.

`walk_envelopes` suits a long grid, and counts the wins too. A draw's net benefit under each
strategy is a line in WTP. Walking the upper envelope of those lines cuts the grid into a few runs
with one winner each. A run adds to its first grid point and subtracts past its last, so a
cumulative sum gives every total, at a cost that does not grow with the grid. A block of draws walks
in step, one run each round, so that the comparisons use SIMD.

`apply_rules` values a decision rule, which picks the rival with the largest expected gain, if that
is positive. Each rival's extra cost and effect is a mixture of a few responses. A *stretch* has one
set of mixtures, and some *points*, each with its WTP.
"""

import math
from typing import Any

from numba import types

from .._jit.compiler import helper, inlined, register_bytes
from .._jit.memory import address_of, pointer, prefetch
from .._jit.packs import if_greater, larger, load, multiply_add, repeated, squared, store, total
from .sums import BLOCK, PACK, PITCH, SHORT_BLOCK, SHORT_PITCH


@helper
def choose(means: Any, size: int, grid: Any, points: int, choice: Any, ends: Any) -> None:
    """Find the first strategy with the largest expected net benefit at each point of the grid.

    `means` has each strategy's expected cost, and then each one's effect. `ends` gets, for each
    point, the next at which the choice is another.
    """
    last = -1
    end = points
    for step in range(points):
        point = points - 1 - step
        chosen = 0
        best = 0.0
        for k in range(1, size):
            benefit = (means[size + k] - means[size]) * grid[point] - (means[k] - means[0])
            if benefit > best:
                chosen, best = k, benefit
        if chosen != last:
            last = chosen
            end = point + 1
        choice[point], ends[point] = chosen, end


# Four WTP values share each load. With one register for each of their packs, nothing spills.
_WIDTH = register_bytes() // 8
_ABREAST = 4
_AHEAD = 512  # how many draws ahead of the copying the memory is asked for


@helper
def _fill_rivals(source: Any, size: int, chosen: int, first: int, count: int, rows: int) -> None:
    """Give each rival a row of savings and one of extra effects, padded to whole packs."""
    whole = count & -_WIDTH
    for index in range(2 * size - 2):
        rival, is_effect = (index >> 1) + (index >> 1 >= chosen), index & 1
        plus, minus = (size + rival, size + chosen) if is_effect else (chosen, rival)
        row = pointer(rows + 8 * PITCH * index, types.float64)
        more, less = pointer(source[plus] + 8 * first, row), pointer(source[minus] + 8 * first, row)
        for i in range(0, whole, _WIDTH):
            prefetch(address_of(more) + 8 * (i + _AHEAD))
            prefetch(address_of(less) + 8 * (i + _AHEAD))
            store(row, i, load(more, i, _WIDTH) - load(less, i, _WIDTH))
        for i in range(whole, whole + _WIDTH):
            row[i] = more[i] - less[i] if i < count else 0.0


@helper
def _add_straight(
    rows: Any, rivals: int, count: int, grid: Any, start: int, stop: int, gains: Any, kept: Any
) -> int:
    """Add the gains of the draws whose winner is the same from grid point `start` to `stop`.

    Those gains are a straight line in the WTP. Copy the other draws to `kept`, and return their
    count.
    """
    bends, places = pointer(address_of(kept), rows), pointer(address_of(kept), types.int64)
    effects = savings = zero = repeated(0.0, _WIDTH)
    for i in range(0, count, _WIDTH):
        at_start = at_stop = effect = saving = zero
        for row in range(i, 2 * PITCH * rivals, 2 * PITCH):
            s, e = load(rows, row, _WIDTH), load(rows, row + PITCH, _WIDTH)
            gain = multiply_add(grid[start], e, s)
            effect = if_greater(gain, at_start, e, effect)
            saving = if_greater(gain, at_start, s, saving)
            at_start = larger(at_start, gain)
            at_stop = larger(at_stop, multiply_add(grid[stop - 1], e, s))
        bend = at_stop - multiply_add(grid[stop - 1], effect, saving)
        effects = effects + if_greater(bend, 0.0, 0.0, effect)
        savings = savings + if_greater(bend, 0.0, 0.0, saving)
        store(bends, i, bend)
    slope = total(effects)
    level = total(savings)
    bent = 0
    for point in range(start, stop):
        gains[point] += grid[point] * slope + level

    for i in range(count):
        is_bent = bends[i] > 0
        places[bent] = i
        bent += is_bent
    # The first row goes last, since it holds the list of places until then.
    for row in range((2 * rivals - 1) * PITCH, -1, -PITCH):
        for i in range(bent):
            kept[row + i] = rows[row + places[i]]
        store(kept, row + bent, zero)
    return bent


@helper
def _add_gains(
    rows: Any, rivals: int, count: int, grid: Any, point: int, end: int, gains: Any
) -> None:
    """Evaluate the draws at four points from `point`, or at those of them before `end`."""
    w0 = grid[point]
    w1 = grid[point + 1] if point + 1 < end else w0
    w2 = grid[point + 2] if point + 2 < end else w0
    w3 = grid[point + 3] if point + 3 < end else w0
    sum0 = sum1 = sum2 = sum3 = zero = repeated(0.0, _WIDTH)
    for i in range(0, count, _WIDTH):
        best0 = best1 = best2 = best3 = zero
        for row in range(i, 2 * PITCH * rivals, 2 * PITCH):
            saving, effect = load(rows, row, _WIDTH), load(rows, row + PITCH, _WIDTH)
            best0 = larger(best0, multiply_add(w0, effect, saving))
            best1 = larger(best1, multiply_add(w1, effect, saving))
            best2 = larger(best2, multiply_add(w2, effect, saving))
            best3 = larger(best3, multiply_add(w3, effect, saving))
        sum0, sum1, sum2, sum3 = sum0 + best0, sum1 + best1, sum2 + best2, sum3 + best3
    gains[point] += total(sum0)
    if point + 1 < end:
        gains[point + 1] += total(sum1)
    if point + 2 < end:
        gains[point + 2] += total(sum2)
    if point + 3 < end:
        gains[point + 3] += total(sum3)


def sum_gains(
    scenarios: int,
    size: int,
    draws: int,
    sources: int,
    means: int,
    wtp: int,
    points: int,
    gains: int,
    scratch: int,
) -> None:
    """Add to the `gains` of some scenarios. The arguments are those of `walk_envelopes`."""
    rows, grid = pointer(scratch, types.float64), pointer(wtp, types.float64)
    kept = pointer(scratch + 16 * PITCH * size, rows)
    choice = pointer(scratch + 32 * PITCH * size, types.int64)
    ends = pointer(scratch + 32 * PITCH * size + 8 * points, choice)
    stretch = _ABREAST * types.int64(math.sqrt(points / 2) + 1)
    for scenario in range(scenarios):
        source = pointer(sources + 16 * size * scenario, choice)
        output = pointer(gains + 8 * points * scenario, rows)
        choose(pointer(means + 16 * size * scenario, rows), size, grid, points, choice, ends)
        for first in range(0, draws, BLOCK):
            count = BLOCK if first + BLOCK < draws else draws - first
            start = 0
            chosen = -1
            while start < points:
                stop = start + stretch if start + stretch < ends[start] else ends[start]
                if chosen != choice[start]:
                    chosen = choice[start]
                    _fill_rivals(source, size, chosen, first, count, scratch)
                lines, left = rows, count
                if stop - start > 2 * _ABREAST:
                    lines = kept
                    left = _add_straight(rows, size - 1, count, grid, start, stop, output, kept)
                for point in range(start, stop, _ABREAST):
                    _add_gains(lines, size - 1, left, grid, point, stop, output)
                start = stop


_ENVELOPE_WIDTH = 8
# The scratch rows have a column for each draw that is still walking. These come first, and then
# each strategy's costs and effects. The first two hold integers.
_DRAW, _START, _WTP, _WINNER, _TIED, _CROSSING, _LINES = (PITCH * row for row in range(7))
# A winner's gain over the choice is wtp e - c. Each grid point has the steps in these sums, and
# then the steps in each strategy's wins.
_GAINING, _E, _C, _EE, _EC, _CC, _WINS = range(7)


@helper
def _find_winners(rows: Any, size: int, i: int) -> None:
    """Find a pack of draws' winners, how many are level with each, and where that may change."""
    wtp = load(rows, _WTP + i, _ENVELOPE_WIDTH)
    winner = repeated(0.0, _ENVELOPE_WIDTH)
    cost = load(rows, _LINES + i, _ENVELOPE_WIDTH)
    effect = load(rows, _LINES + PITCH + i, _ENVELOPE_WIDTH)
    for rival in range(1, size):
        at = _LINES + 2 * PITCH * rival + i
        other_cost = load(rows, at, _ENVELOPE_WIDTH)
        other_effect = load(rows, at + PITCH, _ENVELOPE_WIDTH)
        gained, spent = wtp * (other_effect - effect), other_cost - cost
        winner = if_greater(gained, spent, rival, winner)
        cost = if_greater(gained, spent, other_cost, cost)
        effect = if_greater(gained, spent, other_effect, effect)
    tied, earliest = repeated(0.0, _ENVELOPE_WIDTH), repeated(math.inf, _ENVELOPE_WIDTH)
    for rival in range(size):
        at = _LINES + 2 * PITCH * rival + i
        c = load(rows, at, _ENVELOPE_WIDTH) - cost
        e = load(rows, at + PITCH, _ENVELOPE_WIDTH) - effect
        tied = tied + if_greater(c, wtp * e, 0.0, 1.0)
        # A steeper line will overtake the winner. A flatter one that is level drops out at once.
        dropping = if_greater(0.0, e, if_greater(c, wtp * e, math.inf, -math.inf), math.inf)
        crossing = if_greater(e, 0.0, c / e, dropping)
        earliest = if_greater(earliest, crossing, crossing, earliest)
    store(rows, _WINNER + i, winner)
    store(rows, _TIED + i, tied)
    # A hair early: the next round decides a close point by direct comparison.
    store(rows, _CROSSING + i, earliest * if_greater(earliest, 0.0, 1 - 1e-15, 1 + 1e-15))


@inlined
def _end_of_run(grid: Any, last: int, density: float, start: int, crossing: float) -> int:
    """Find the first grid point past `start` that is at least `crossing`, or else the end."""
    estimate = (crossing - grid[0]) * density  # exact on an even grid
    estimate = estimate if estimate > start else types.float64(start)
    guess = types.int64(estimate if estimate < last else types.float64(last))
    is_late = (guess > start) & (grid[guess] >= crossing)
    is_early = (guess < last) & (grid[guess + (guess < last)] < crossing)
    if is_late | is_early:
        guess = start
        span = last - start + 1
        while span > 1:
            half = span >> 1
            guess += half * (grid[guess + half] < crossing)
            span -= half
    return int(guess + 1)


@helper
def _share_tie(rows: Any, size: int, i: int, opening: Any, closing: Any) -> None:
    winner = _LINES + 2 * PITCH * types.int64(rows[_WINNER + i]) + i
    for rival in range(size):
        at = _LINES + 2 * PITCH * rival + i
        if rows[_WTP + i] * (rows[at + PITCH] - rows[winner + PITCH]) >= rows[at] - rows[winner]:
            opening[_WINS + rival] += 1 / rows[_TIED + i]
            closing[_WINS + rival] -= 1 / rows[_TIED + i]


@inlined
def _add_step(step: Any, sign: float, e: float, c: float) -> None:
    step[_GAINING] += sign
    step[_E] += sign * e
    step[_C] += sign * c
    step[_EE] += sign * e * e
    step[_EC] += sign * e * c
    step[_CC] += sign * c * c


@helper
def _advance(
    rows: Any,
    walking: int,
    size: int,
    source: Any,
    grid: Any,
    points: int,
    choice: Any,
    ends: Any,
    steps: int,
) -> int:
    """Add to `steps` the run of grid points over which each draw keeps its present winner.

    Move each draw on to its next run, and return how many draws have another.
    """
    places = pointer(address_of(rows), choice)
    width = 8 * (_WINS + size)
    kept = 0
    density = (points - 1) / (grid[points - 1] - grid[0])
    for i in range(walking):
        draw, start = places[_DRAW + i], places[_START + i]
        winner = types.int64(rows[_WINNER + i])
        stop = _end_of_run(grid, points - 1, density, start, rows[_CROSSING + i])
        opening, closing = pointer(steps + width * start, rows), pointer(steps + width * stop, rows)
        if rows[_TIED + i] == 1:
            opening[_WINS + winner] += 1
            closing[_WINS + winner] -= 1
        else:
            _share_tie(rows, size, i, opening, closing)
        cost = pointer(source[winner], rows)[draw]
        effect = pointer(source[size + winner], rows)[draw]
        while start < stop:
            chosen = choice[start]
            end = ends[start] if ends[start] < stop else stop
            if chosen != winner:
                c = cost - pointer(source[chosen], rows)[draw]
                e = effect - pointer(source[size + chosen], rows)[draw]
                _add_step(pointer(steps + width * start, rows), 1.0, e, c)
                _add_step(pointer(steps + width * end, rows), -1.0, e, c)
            start = end
        places[_DRAW + kept], places[_START + kept] = draw, stop
        kept += stop < points
    return kept


@helper
def _cumulate(
    steps: Any, size: int, grid: Any, points: int, gains: Any, squares: Any, wins: Any
) -> None:
    """Add the running sums of the steps to the totals, and leave the steps at zero."""
    width = _WINS + size
    for point in range(points):
        sums = pointer(address_of(steps) + 8 * width * point, steps)
        wtp = grid[point]
        # Where no draw gains, the running sums hold only rounding residue.
        if sums[_GAINING] > 0:
            gains[point] += wtp * sums[_E] - sums[_C]
            if address_of(squares):
                squares[point] += (wtp * sums[_EE] - 2 * sums[_EC]) * wtp + sums[_CC]
        for k in range(size if address_of(wins) else 0):
            wins[point * size + k] += sums[_WINS + k]
        for column in range(width):
            sums[width + column] = sums[width + column] + sums[column] if point + 1 < points else 0
            sums[column] = 0


def walk_envelopes(
    scenarios: int,
    size: int,
    draws: int,
    sources: int,
    means: int,
    wtp: int,
    points: int,
    gains: int,
    scratch: int,
    squares: int,
    wins: int,
) -> None:
    """Add to the totals of some scenarios with `size` strategies, on an increasing grid of `wtp`.

    For each scenario, `sources` has the address of a dense row of draws for each strategy's costs,
    and then for its effects. The totals are of the winners' `gains` over the strategy that is best
    on the `means`; and, unless both are 0, of their `squares` and of each strategy's `wins`.
    """
    rows, grid = pointer(scratch, types.float64), pointer(wtp, types.float64)
    places = pointer(scratch, types.int64)
    tables = scratch + 8 * (_LINES + 2 * PITCH * size)
    choice, ends = pointer(tables, places), pointer(tables + 8 * points, places)
    steps = tables + 16 * points
    for scenario in range(scenarios):
        source = pointer(sources + 16 * size * scenario, places)
        choose(pointer(means + 16 * size * scenario, rows), size, grid, points, choice, ends)
        for first in range(0, draws, BLOCK):
            walking = BLOCK if first + BLOCK < draws else draws - first
            for i in range(walking):
                places[_DRAW + i], places[_START + i] = first + i, 0
            while walking:
                for i in range(walking):
                    rows[_WTP + i] = grid[places[_START + i]]
                for k in range(size):
                    costs, effects = pointer(source[k], rows), pointer(source[size + k], rows)
                    for i in range(walking):
                        draw = places[_DRAW + i]
                        at = _LINES + 2 * PITCH * k + i
                        rows[at], rows[at + PITCH] = costs[draw], effects[draw]
                for i in range(0, walking, _ENVELOPE_WIDTH):
                    _find_winners(rows, size, i)
                walking = _advance(rows, walking, size, source, grid, points, choice, ends, steps)
        place = 8 * points * scenario
        _cumulate(
            pointer(steps, rows),
            size,
            grid,
            points,
            pointer(gains + place, rows),
            pointer(squares + place if squares else 0, rows),
            pointer(wins + size * place if wins else 0, rows),
        )


@helper
def _mix(row: Any, weights: Any, responses: int, source: Any, draws: int, count: int) -> None:
    for i in range(0, count, PACK):
        store(row, i, repeated(0.0, PACK))
    for j in range(responses):
        weight = weights[j]
        for i in range(0, count if weight else 0, PACK):
            store(
                row, i, multiply_add(weight, load(source, j * draws + i, PACK), load(row, i, PACK))
            )


@helper
def _decide(rows: Any, rivals: int, count: int, wtp: float, winners: Any) -> float:
    """Note each draw's winner, or -1 for none, and total the gains."""
    gains = repeated(0.0, PACK)
    for i in range(0, count, PACK):
        best, winner = repeated(0.0, PACK), repeated(-1.0, PACK)
        for rival in range(rivals):
            at = 2 * SHORT_PITCH * rival + i
            gain = multiply_add(wtp, load(rows, at + SHORT_PITCH, PACK), load(rows, at, PACK))
            best, winner = larger(best, gain), if_greater(gain, best, rival, winner)
        store(winners, i, winner)
        gains = gains + best
    return float(total(gains))


@helper
def _pay(rows: Any, rival: int, count: int, wtp: float, winners: Any, totals: Any) -> None:
    gains = squares = wins = repeated(0.0, PACK)
    for i in range(0, count, PACK):
        at = 2 * SHORT_PITCH * rival + i
        won = if_greater(squared(load(winners, i, PACK) - rival), 0.0, 0.0, 1.0)
        gain = won * multiply_add(wtp, load(rows, at + SHORT_PITCH, PACK), load(rows, at, PACK))
        gains = gains + gain
        squares = multiply_add(gain, gain, squares)
        wins = wins + won
    totals[1] += total(gains)
    totals[2] += total(squares)
    totals[3 + rival] += total(wins)


def apply_rules(
    stretches: int,
    starts: int,
    mixtures: int,
    rivals: int,
    responses: int,
    draws: int,
    kinds: int,
    values: int,
    wtp: int,
    totals: int,
    scratch: int,
) -> None:
    """Add to the totals of some stretches, whose points begin at `starts`.

    `mixtures` has shape (stretches, rivals, 2, responses), and gives savings and effects. `values`
    has shape (kinds, responses, draws), in whole packs: the first kind is expected, and any second
    is paid. A point's `totals` are the gains expected; and of those paid, the sum, the sum of
    squares, and each rival's wins.
    """
    winners, first = pointer(scratch, types.float64), pointer(starts, types.int64)
    grid = pointer(wtp, winners)
    lines = scratch + 8 * SHORT_PITCH
    expected, paid = pointer(lines, grid), pointer(lines + 16 * SHORT_PITCH * rivals, grid)
    for start in range(0, draws, SHORT_BLOCK):
        count = SHORT_BLOCK if start + SHORT_BLOCK < draws else draws - start
        for stretch in range(stretches):
            for line in range(2 * rivals * kinds):
                kind = line >= 2 * rivals
                weights = mixtures + 8 * responses * (2 * rivals * (stretch - kind) + line)
                source = pointer(values + 8 * (kind * responses * draws + start), grid)
                row = pointer(lines + 8 * SHORT_PITCH * line, grid)
                _mix(row, pointer(weights, grid), responses, source, draws, count)
            for point in range(first[stretch], first[stretch + 1]):
                output = pointer(totals + 8 * (3 + rivals) * point, grid)
                output[0] += _decide(expected, rivals, count, grid[point], winners)
                for rival in range(rivals * (kinds - 1)):
                    _pay(paid, rival, count, grid[point], winners, output)
