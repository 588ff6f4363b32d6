"""Solve four strategies, by the corner series one dimension up; docs/method.md derives it.

In coordinates where the net benefits are independent, all four tie at a *corner*. Along ray m from
that corner, the other three tie and beat m. Those three are face m, and ray m is its normal.

A ray is *flipped* if it passes the point of its line that is nearest to the mean. Inclusion and
exclusion over the flipped rays leave up to six whole lines, a plane corner for each flipped ray,
and one solid corner. Every corner then opens away from the mean, where its series converges. The
error is absolute.

The formulas take four means and a covariance by rows. They give NaN for a problem that is invalid,
or has a thin face, as with near twins.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from .._jit.lanes import (
    Lanes,
    Mask,
    abreast,
    binary_exponent,
    inverse_root,
    maximum,
    minimum,
    multiply_add,
    only_if,
    power_of_two,
    sqrt,
    stage,
    where,
)
from . import tables
from .normal import (
    PEAK_DENSITY,
    density,
    distance,
    inner_density,
    joint_density,
    squared_distance,
    tail,
)
from .series import (
    arc_series,
    arcsine,
    loss_series,
    mass_series,
    solid_loss_series,
    solid_mass_series,
)
from .stacks import FAR_BEHIND, is_valid, variance_of_difference

Key = TypeVar("Key")
Pair = tuple[int, int]

STRATEGIES = range(4)
PAIRS = list(itertools.combinations(STRATEGIES, 2))
_VERTICES = list(itertools.permutations(STRATEGIES, 2))  # a face, and one of its strategies

# Rounding errors grow as the inverse square of the least height in any face. This is the least of
# that square, over the square of the longest edge.
_THINNEST = 1e-4
# A cosine that passes 1 by more than this comes from an indefinite matrix, not from our rounding.
_COSINE_SLACK = 2e-12
# This stands in for a square of zero, as in a singular covariance. No rounding could show it.
_LEAST_SQUARE = 1e-32


def others(*strategies: int) -> list[int]:
    return [i for i in STRATEGIES if i not in strategies]


def opposite(m: int, n: int) -> Pair:
    i, j = others(m, n)
    return i, j


def total(terms: Iterable[Lanes]) -> Lanes:
    return functools.reduce(operator.add, terms)


def _staged(*tables: dict[Any, Lanes]) -> None:
    """Compute all the values of some dicts in one `stage`, and store the staged values back."""
    values = iter(stage(*(x for table in tables for x in table.values()), width=4))
    for table in tables:
        table.update(zip(list(table), values, strict=False))


def _inverse_roots(squares: dict[Key, Lanes]) -> dict[Key, Lanes]:
    roots = abreast(
        lambda x: [inverse_root(maximum(x, _LEAST_SQUARE))], *([x] for x in squares.values())
    )
    return dict(zip(squares, stage(*(x for (x,) in roots), width=4), strict=True))


def _angle(wanted: Lanes, cosine: Lanes, sine: Lanes) -> list[Lanes]:
    return stage(*only_if(wanted > 0, [math.pi / 2 - arcsine(cosine, sine)]), width=32)


def _angles(wanted: Lanes, cosines_and_sines: dict[Pair, tuple[Lanes, Lanes]]) -> dict[Pair, Lanes]:
    found = abreast(_angle, *((wanted, *x) for x in cosines_and_sines.values()))
    return {key: x for key, (x,) in zip(cosines_and_sines, found, strict=True)}


def _both_ways(table: dict[Pair, Lanes]) -> dict[Pair, Lanes]:
    return table | {(j, i): x for (i, j), x in table.items()}


class Tetrahedron:
    """The lengths, angles and leads of four strategies, in the unit of the longest edge.

    Attributes
    ----------
    scale : that unit
    is_thick : no face is thin
    is_solvable : besides, the problem is valid. The covariance may well be singular
    mean : each strategy's, less the best
    spread, h : of a pair's difference: the standard deviation, and the mean over that
    c : by (m, k), the standardised lead over k of the other two in face m, given that they tie
    lead : by m, the standardised lead over m of face m, given that its three tie
    """

    def __init__(self, mean: Sequence[Lanes], cov: Sequence[Lanes]) -> None:
        self._measure_edges(mean, cov)
        self._measure_faces()
        self._measure_rays()
        widest = functools.reduce(maximum, map(abs, self._cos.values()))
        is_semidefinite = widest < 1 + _COSINE_SLACK
        (solvable,) = stage(
            where(self.is_thick & is_valid(mean, cov) & is_semidefinite, 1, 0), width=4
        )
        self.is_solvable = solvable > 0

    def _measure_edges(self, mean: Sequence[Lanes], cov: Sequence[Lanes]) -> None:
        shared = {(i, j): 0.5 * cov[4 * i + j] + 0.5 * cov[4 * j + i] for i, j in PAIRS}
        variance = {
            (i, j): variance_of_difference(cov[5 * i], shared[i, j], cov[5 * j]) for i, j in PAIRS
        }
        scale = sqrt(functools.reduce(maximum, variance.values()))
        unit = 1 / scale
        best = functools.reduce(maximum, mean)
        means = (maximum((x - best) * unit, -FAR_BEHIND) for x in mean)
        self.scale, *kept = stage(
            scale, *means, *(x * unit * unit for x in variance.values()), width=4
        )
        self.mean = kept[:4]
        variance = dict(zip(PAIRS, kept[4:], strict=True))
        self._variance = _both_ways(variance)
        self._inverse_spread = _both_ways(_inverse_roots(variance))
        self.spread = {pair: self._variance[pair] * x for pair, x in self._inverse_spread.items()}
        self.h = {
            (i, j): (self.mean[i] - self.mean[j]) * self._inverse_spread[i, j] for i, j in PAIRS
        }

    def _measure_faces(self) -> None:
        # By (m, i): the covariance of the other two in face m, each less strategy i.
        self._shared = {}
        for m, i in _VERTICES:
            j, k = others(m, i)
            excess = self._variance[i, j] - self._variance[j, k]
            self._shared[m, i] = 0.5 * (excess + self._variance[i, k])
        # The determinant of a face is the square of twice its area.
        self._determinant = {}
        for m in STRATEGIES:
            first, second, third = (self._shared[m, i] for i in others(m))
            self._determinant[m] = multiply_add(first, second + third, second * third)
        _staged(self._shared, self._determinant)
        self.is_thick = functools.reduce(operator.and_, map(self._is_thick, STRATEGIES))
        self._inverse_area = _inverse_roots(self._determinant)

        self.c = {}
        for m, k in _VERTICES:
            i, j = others(m, k)
            lead = self._shared[m, j] * (self.mean[i] - self.mean[k])
            lead = multiply_add(self._shared[m, i], self.mean[j] - self.mean[k], lead)
            self.c[m, k] = lead * (self._inverse_spread[i, j] * self._inverse_area[m])
        _staged(self.c)

    def _measure_rays(self) -> None:
        self._cos, sine_by_volume = {}, {}
        for m, n in PAIRS:
            i, j = others(m, n)
            inverse = self._inverse_area[m] * self._inverse_area[n]
            product = self._shared[m, i] * self._shared[n, i]
            self._cos[m, n] = (
                multiply_add(-self._variance[i, j], self._shared[j, i], product) * inverse
            )
            sine_by_volume[m, n] = self.spread[i, j] * inverse
        # Every sine comes from the largest, so that all agree on the volume.
        cos, largest = self._cos[0, 1], sine_by_volume[0, 1]
        for pair in PAIRS[1:]:
            cos = where(sine_by_volume[pair] > largest, self._cos[pair], cos)
            largest = maximum(sine_by_volume[pair], largest)
        volume = sqrt(maximum((1 - cos) * (1 + cos), _LEAST_SQUARE)) / largest
        self._sin = {pair: volume * x for pair, x in sine_by_volume.items()}
        _staged(self._cos, self._sin)

        # In a flat tetrahedron the first lead has few digits. Rotating it to the other rays keeps
        # all four true to one corner, as if only the first mean had been rounded.
        first = multiply_add(self._cos[0, 1], self.c[0, 1], self.c[1, 0]) / self._sin[0, 1]
        rest = (
            multiply_add(self._cos[0, n], first, self._sin[0, n] * self.c[0, n]) for n in others(0)
        )
        self.lead = stage(first, *rest, width=4)

    def _is_thick(self, m: int) -> Mask:
        sides = (self._variance[pair] for pair in itertools.combinations(others(m), 2))
        return self._determinant[m] > _THINNEST * functools.reduce(maximum, sides)

    def angles_in_faces(self, wanted: Lanes) -> dict[Pair, Lanes]:
        """Find by (m, i) the angle of face m at strategy i, where `wanted` is positive."""
        given = {}
        for m in STRATEGIES:
            i, j, k = others(m)
            area = self._determinant[m] * self._inverse_area[m]
            for vertex in (i, j):
                inverse = self._inverse_spread[i, j] * self._inverse_spread[vertex, k]
                given[m, vertex] = self._shared[m, vertex] * inverse, area * inverse
        angles = _angles(wanted, given)
        for m in STRATEGIES:
            i, j, k = others(m)
            angles[m, k] = math.pi - (angles[m, i] + angles[m, j])
        return angles

    def angles_of_faces(self, wanted: Lanes) -> dict[Pair, Lanes]:
        """Find the angle between each two faces, which is pi less that between their rays."""
        return _angles(wanted, {pair: (-self._cos[pair], self._sin[pair]) for pair in PAIRS})

    def is_independent(self) -> Mask:
        """Flag where the variances of opposite edges have equal sums, as for independent arms."""
        first, *rest = (self._variance[0, n] + self._variance[opposite(0, n)] for n in others(0))
        return total(abs(x - first) for x in rest) < 1e-11


Results = list[Sequence[Lanes]]
Series = Callable[[Lanes, list[Lanes]], tuple[Lanes, Sequence[Lanes]]]  # as in `series.py`

# Above this share of the longest edge, an EVPI keeps 9 digits: with any corners; and with only a
# plane one, as beside a hopeless strategy. The latter serves where no more digits are promised.
_LARGE, _LARGE_IN_A_PLANE = 2e-3, 1e-6
_NEGLIGIBLE = 1e-11  # the density at a corner that is left out, over the EVPI


def _signed(is_flipped: Mask, value: Lanes) -> Lanes:
    return where(is_flipped, -value, value)


def _opening(first: Mask, second: Mask, angle: Lanes) -> Lanes:
    """Find the signed angle between two rays after any flips; unflipped, pi - `angle`."""
    return where(first ^ second, 0, math.pi) - angle


class _Corners:
    """The terms of four strategies, with the signs that their flipped rays give them."""

    def __init__(self, moments: Sequence[Lanes]) -> None:
        self.shape = shape = Tetrahedron(moments[:4], moments[4:])
        self.flipped = [lead > 0 for lead in shape.lead]
        self.flipped_in_face = {key: c > 0 for key, c in shape.c.items()}
        # The squared distances of the four plane corners and the solid one; infinite where unused.
        planes = []
        for m in STRATEGIES:
            i, j, k = others(m)
            planes.append(squared_distance(shape.h[i, j], shape.c[m, k]))
        solid = multiply_add(shape.lead[0], shape.lead[0], planes[0])
        planes = [where(self.flipped[m], planes[m], math.inf) for m in STRATEGIES]
        squares = [where(shape.is_solvable, x, math.inf) for x in (*planes, solid)]
        nearest = functools.reduce(minimum, squares)
        *self.squares, self.square, self.nearest = stage(*squares, nearest, width=4)
        self.angle_in_face = shape.angles_in_faces(_margin(self.nearest))

    def count_of_line(self, i: int, j: int) -> Lanes:
        """Count the whole line of a pair over all the terms. That comes to 0 or 1."""
        m, n = others(i, j)
        of_faces = (self.flipped[x] & self.flipped_in_face[x, y] for x, y in ((m, n), (n, m)))
        of_pair = where(self.flipped[m] & self.flipped[n], 1, 0)
        return total(where(x, 1, 0) for x in of_faces) - of_pair

    def count_of_strategy(self, i: int) -> Lanes:
        """Count the terms in which strategy i is left alone."""
        count = where(functools.reduce(operator.and_, (self.flipped[m] for m in others(i))), 1, 0)
        for m in others(i):
            first, second = (self.flipped_in_face[m, k] for k in others(i, m))
            count -= where(self.flipped[m] & first & second, 1, 0)
        return count

    def solid_angle(self, i: int) -> Lanes:
        """Find the signed solid angle of the cell in which strategy i is best, after Girard."""
        angles = []
        for m in others(i):
            first, second = (self.flipped[n] for n in others(i, m))
            angles.append(abs(_opening(first, second, self.angle_in_face[m, i])))
        is_odd = functools.reduce(operator.xor, (self.flipped[m] for m in others(i)))
        return _signed(is_odd, total(angles) - math.pi)

    def planes(self, corner: Callable[..., list[Lanes]], *tables: Sequence[Lanes]) -> Results:
        """Evaluate a plane `corner` for each face, on its square, leads, angles and `tables`."""
        cases = []
        for m in STRATEGIES:
            leads = (self.shape.c[m, k] for k in others(m))
            angles = (self.angle_in_face[m, i] for i in others(m))
            cases.append([self.squares[m], *leads, *angles, *(tables[m] if tables else ())])
        return abreast(corner, *cases)

    @functools.cached_property
    def _angle_of_faces(self) -> dict[Pair, Lanes]:
        return self.shape.angles_of_faces(_margin(self.square))

    def arcs(self, series: Series) -> dict[Pair, Lanes]:
        """Integrate a `series` along the arc on which each pair ties and beats the other two."""
        shape = self.shape
        cases = []
        for pair in PAIRS:
            m, n = others(*pair)
            ends = shape.lead[m], shape.lead[n], shape.c[m, n], shape.c[n, m]
            cases.append([self.square, *ends, self._angle_of_faces[m, n]])
        found = abreast(functools.partial(_along_arc, series), *cases)
        return {pair: integral for pair, (integral,) in zip(PAIRS, found, strict=True)}


def _margin(square: Lanes) -> Lanes:
    """Return a number that is positive where a corner, at this squared distance, is in reach."""
    return float(tables.SERIES_REACH) ** 2 - square


def _if_near(square: Lanes, *values: Lanes, width: int = 4) -> list[Lanes]:
    """Make a stage of values that only a corner within reach needs."""
    return stage(*only_if(_margin(square) > 0, values), width=width)


def _along_arc(series: Series, square: Lanes, *given: Lanes) -> list[Lanes]:
    """Integrate a `series` over the arc between two rays of a corner at distance^2 `square`.

    `given` has the mean's coordinate along each ray, then its coordinate across each ray within
    their plane, and then the angle that `_opening` takes.
    """
    first, last, c_first, c_last, angle = given
    factor, sums = series(squared_distance(first, c_first), [abs(first), abs(last)])
    integral = factor * _opening(first > 0, last > 0, angle)
    for lead, c, part in zip((first, last), (c_first, c_last), sums, strict=True):
        integral = multiply_add(-_signed(lead > 0, c), part, integral)
    return _if_near(square, integral, width=32)


def _cells(leads: Sequence[Lanes], angles: Sequence[Lanes]) -> list[Lanes]:
    """Find the signed angle of the cell in which each strategy of a face is its best."""
    return [_opening(leads[i - 1] > 0, leads[i - 2] > 0, angles[i]) for i in range(3)]


def _plane_loss(square: Lanes, *given: Lanes) -> list[Lanes]:
    leads, angles, means, spreads = (given[i : i + 3] for i in range(0, 12, 3))
    factor, sums = loss_series(square, [abs(c) for c in leads])
    cells = _cells(leads, angles)
    loss = factor * total((means[0] - means[i]) * cells[i] for i in (1, 2))
    for c, spread, series in zip(leads, spreads, sums, strict=True):
        loss = multiply_add(_signed(c > 0, spread), series, loss)
    return _if_near(square, inner_density(square) * loss)


def _plane_masses(square: Lanes, *given: Lanes) -> list[Lanes]:
    leads, angles, gaps = (given[i : i + 3] for i in range(0, 9, 3))
    factor, sums = mass_series(square, [abs(c) for c in leads])
    masses = [factor * cell for cell in _cells(leads, angles)]
    for k, (i, j) in enumerate([(1, 2), (0, 2), (0, 1)]):
        flow = _signed(leads[k] > 0, gaps[k]) * sums[k]
        masses[i] -= flow
        masses[j] += flow
    height = inner_density(square)
    return _if_near(square, *(height * mass for mass in masses))


def _line_loss(lift: Lanes, h: Lanes, spread: Lanes) -> list[Lanes]:
    h = distance(h)
    ratios = tail(h)
    return stage(spread * (density(h).value(lift) * (ratios.loss / ratios.divisor)), width=32)


def _line_mass(h: Lanes) -> list[Lanes]:
    h = distance(h)
    ratios = tail(h)
    return stage(density(h).value() * (ratios.mass / ratios.divisor), width=32)


def _loss_at_corners(corners: _Corners) -> Lanes:
    shape = corners.shape
    faces = [
        [*(shape.mean[i] for i in others(m)), *(shape.spread[opposite(m, k)] for k in others(m))]
        for m in STRATEGIES
    ]
    planes = total(loss for (loss,) in corners.planes(_plane_loss, *faces))

    factor, steps = solid_loss_series(corners.square)
    solid = factor * total(shape.mean[i] * corners.solid_angle(i) for i in STRATEGIES)
    solid, *steps = _if_near(corners.square, solid, *steps)
    for pair, integral in corners.arcs(functools.partial(arc_series, steps)).items():
        solid = multiply_add(shape.spread[pair], integral, solid)
    return planes + _if_near(corners.square, inner_density(corners.square) * solid)[0]


def _masses_at_corners(corners: _Corners) -> list[Lanes]:
    shape = corners.shape
    gaps = [[shape.h[opposite(m, k)] for k in others(m)] for m in STRATEGIES]
    faces = corners.planes(_plane_masses, *gaps)
    planes = [total(faces[m][others(m).index(i)] for m in others(i)) for i in STRATEGIES]

    factor, steps = solid_mass_series(corners.square)
    solid = [factor * corners.solid_angle(i) for i in STRATEGIES]
    kept = _if_near(corners.square, *solid, *steps)
    solid, steps = kept[:4], kept[4:]
    for (i, j), integral in corners.arcs(functools.partial(arc_series, steps)).items():
        flow = shape.h[i, j] * integral
        solid[i] += flow
        solid[j] -= flow
    height = inner_density(corners.square)
    solid = _if_near(corners.square, *(height * mass for mass in solid))
    return [plane + part for plane, part in zip(planes, solid, strict=True)]


def _if_solvable(shape: Tetrahedron, *results: Lanes) -> list[Lanes]:
    """Return the results where `shape` is solvable, and NaN elsewhere.

    Scalar code skips all the work if a face is thin.
    """
    marked = only_if(shape.is_thick, [where(shape.is_solvable, x, math.nan) for x in results])
    return [where(shape.is_thick, x, math.nan) for x in marked]


def evpi_of_four(*moments: Lanes) -> Lanes:
    """Compute the EVPI; or its negative, if it is so small that another method may do better.

    The EVPI lies between the largest and the sum of the losses of the best strategy to each rival.
    """
    corners = _Corners(moments)
    shape = corners.shape
    (value,) = only_if(_margin(corners.nearest) > 0, [_loss_at_corners(corners) * shape.scale])
    # The densities take over any large power of two, so that only a tiny result underflows.
    lift = maximum(binary_exponent(shape.scale), 0)
    lift, rest = stage(lift, shape.scale * power_of_two(-lift), width=4)
    given = ((shape.h[pair], shape.spread[pair] * rest) for pair in PAIRS)
    lines = abreast(functools.partial(_line_loss, lift), *given)
    to_rivals = []
    for (i, j), (line,) in zip(PAIRS, lines, strict=True):
        value = multiply_add(corners.count_of_line(i, j), line, value)
        to_rivals.append(where(maximum(shape.mean[i], shape.mean[j]) < 0, 0, line))

    least = functools.reduce(maximum, to_rivals)
    most = total(to_rivals)
    value = minimum(maximum(value, least), most)
    is_large = least > where(shape.is_independent(), _LARGE, _LARGE_IN_A_PLANE) * shape.scale
    left_out = rest * joint_density(minimum(corners.nearest, tables.REACH**2)).value(lift)
    is_exact = (_margin(corners.nearest) <= 0) & (left_out <= _NEGLIGIBLE * least)
    value = where(is_large | is_exact, value, -maximum(value, 1e-300))
    return _if_solvable(shape, value)[0]


def _chances(corners: _Corners) -> list[Lanes]:
    shape = corners.shape
    parts = only_if(_margin(corners.nearest) > 0, _masses_at_corners(corners))
    lines = abreast(_line_mass, *([shape.h[pair]] for pair in PAIRS))

    # Whole numbers are added apart, so that a small probability is not lost among them.
    wholes = [corners.count_of_strategy(i) for i in STRATEGIES]
    for (i, j), (line,) in zip(PAIRS, lines, strict=True):
        count = corners.count_of_line(i, j)
        is_ahead = shape.h[i, j] > 0
        flow = _signed(is_ahead, count * line)
        parts[i] += flow
        parts[j] -= flow
        wholes[i] += where(is_ahead, count, 0)
        wholes[j] += where(is_ahead, 0, count)
    chances = [maximum(whole + part, 0) for whole, part in zip(wholes, parts, strict=True)]
    inverse = 1 / total(chances)
    return [chance * inverse for chance in chances]


def prob_best_of_four(*moments: Lanes) -> list[Lanes]:
    corners = _Corners(moments)
    return _if_solvable(corners.shape, *_chances(corners))


def _plane_fluxes(square: Lanes, *given: Lanes) -> list[Lanes]:
    height = where(square < math.inf, joint_density(minimum(square, tables.REACH**2)).value(), 0)
    tails = ((c, tail(distance(c))) for c in given[:3])
    return stage(*(_signed(c > 0, height * (x.mass / x.divisor)) for c, x in tails), width=4)


def _line_flux(h: Lanes) -> list[Lanes]:
    return stage(density(distance(h)).value(), width=32)


def gradient_of_four(*moments: Lanes) -> list[Lanes]:
    """Compute the chances, and each pair's tie density; or NaN, if small ones need more digits.

    A pair's *flux* is its tie density times its spread: phi(h), times the mass of the plane corner
    in which the pair ties and beats the other two.
    """
    corners = _Corners(moments)
    shape = corners.shape
    height = PEAK_DENSITY * inner_density(corners.square)
    solid = [height * mass for mass in corners.arcs(mass_series).values()]
    planes = corners.planes(_plane_fluxes)
    lines = abreast(_line_flux, *([shape.h[pair]] for pair in PAIRS))
    fluxes = []
    for pair, flux, (line,) in zip(PAIRS, _if_near(corners.square, *solid), lines, strict=True):
        m, n = others(*pair)
        flux += planes[m][others(m).index(n)] + planes[n][others(n).index(m)]
        fluxes.append(maximum(multiply_add(corners.count_of_line(*pair), line, flux), 0))
    spreads = (shape.spread[pair] * shape.scale for pair in PAIRS)
    densities = [flux / spread for flux, spread in zip(fluxes, spreads, strict=True)]
    densities[0] = where(shape.is_independent() & (total(fluxes) < _LARGE), math.nan, densities[0])
    return _if_solvable(shape, *_chances(corners), *densities)
