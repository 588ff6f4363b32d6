"""Generate ``fastunli/_kernels/tables.py``: ``python -m tools.make_tables``.

Every table is fitted in 100-digit arithmetic and rounded to doubles. The error printed
with it is that of the rounded table, on a grid other than the one it was fitted on.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import mpmath as mp

TARGET = Path(__file__).parents[1] / "fastunli" / "_kernels" / "tables.py"

REACH = 54  # the largest double times exp(-54**2 / 2) is zero
NEAR_LIMIT = 3.5
DENSITY_TERMS = 12
EXCESS_TERMS = 11
MOMENTS = 19
SEED_TERMS = 10
FAR_NODES = 6
THIN_NODES = 5


class Table(NamedTuple):
    """Named columns of doubles, with what they approximate, where, and how well."""

    meaning: str
    interval: str
    error: mp.mpf
    columns: dict[str, list[float]]


def chebyshev_points(low: mp.mpf, high: mp.mpf, count: int) -> list[mp.mpf]:
    return [
        low + (high - low) * mp.sinpi(mp.mpf(2 * i + 1) / (4 * count)) ** 2 for i in range(count)
    ]


def rounded(values: Sequence[mp.mpf]) -> list[float]:
    return [float(value) for value in values]


def polynomial(coefficients: Sequence[mp.mpf], x: mp.mpf) -> mp.mpf:
    return mp.fsum(coefficient * x**power for power, coefficient in enumerate(coefficients))


def fit_doubles(rows: list[list[mp.mpf]], targets: list[mp.mpf]) -> list[float]:
    """Least squares, rounding one unknown at a time so that the rest absorb its rounding."""
    design = mp.matrix(rows)
    gram, right = design.T * design, design.T * mp.matrix(targets)
    solution = []
    for first in range(design.cols):
        solution.append(float(mp.lu_solve(gram[first:, first:], right[first:, 0])[0]))
        right -= gram[:, first] * solution[-1]
    return solution


def fit_polynomial(function: Callable, low: mp.mpf, high: mp.mpf, terms: int) -> list[float]:
    """A polynomial with near-minimax relative error."""
    points = chebyshev_points(low, high, 4 * terms)
    rows = [[x**power / function(x) for power in range(terms)] for x in points]
    return fit_doubles(rows, [1] * len(points))


def density_table() -> Table:
    def density(square: mp.mpf) -> mp.mpf:
        return mp.exp(-square / 2) / mp.sqrt(2 * mp.pi)

    coefficients = fit_polynomial(density, -mp.ln2, mp.ln2, DENSITY_TERMS)
    grid = mp.linspace(-mp.ln2, mp.ln2, 401)
    error = max(abs(polynomial(coefficients, t) / density(t) - 1) for t in grid)
    head = mp.floor(2 * mp.ln2 * 2**40) / 2**40
    return Table(
        "exp(-t/2) / sqrt(2 pi) in powers of t. LOG_4 is log 4 as a 41-bit head and the rest.",
        "|t| <= log 2",
        error,
        {"DENSITY": coefficients, "LOG_4": rounded([head, 2 * mp.ln2 - head])},
    )


def mean_excess(x: mp.mpf) -> mp.mpf:
    return mp.npdf(x) / mp.ncdf(-x) - x


def excess_table() -> Table:
    """A rational function, by iterated linear least squares (Sanathanan and Koerner)."""

    def stretch(t: mp.mpf) -> mp.mpf:
        return 4 * t / (1 - t)

    top = mp.mpf(REACH) / (REACH + 4)
    points = [stretch(t) for t in chebyshev_points(0, top, 80)]
    values = [mean_excess(x) for x in points]
    denominator = [1.0]
    for _ in range(4):
        rows, targets = [], []
        for x, value in zip(points, values, strict=True):
            weight = 1 / polynomial(denominator, x)
            # Unknowns in the order p0, q1, p1, q2, ..., with q0 = 1.
            pairs = [(x**power / value, -(x ** (power + 1))) for power in range(EXCESS_TERMS)]
            rows.append([weight * entry for pair in pairs for entry in pair])
            targets.append(weight)
        solution = fit_doubles(rows, targets)
        numerator, denominator = solution[::2], [1.0, *solution[1::2]]
    grid = [stretch(t) for t in mp.linspace(0, top, 401)]
    error = max(
        abs(polynomial(numerator, x) / polynomial(denominator, x) / mean_excess(x) - 1)
        for x in grid
    )
    return Table(
        "The mean excess E[Z - x | Z > x] as a ratio of polynomials in x.",
        "0 <= x <= REACH",
        error,
        {"EXCESS_NUMERATOR": numerator, "EXCESS_DENOMINATOR": denominator},
    )


def moment(k: int, square: mp.mpf) -> mp.mpf:
    """The integral of u**2k exp(square (1 - u**2) / 2) over [0, 1], divided by (2k - 1)!!."""
    return mp.hyp1f1(1, k + 1.5, square / 2) / mp.fac2(2 * k + 1)


def moment_table() -> Table:
    """Weights of a product rule: the Gaussian is integrated exactly, the rest is fitted."""
    rule = list(zip(*mp.gauss_quadrature(40, "legendre01"), strict=True))

    def shortfall(square: mp.mpf, slope2: mp.mpf) -> mp.mpf:
        return mp.fsum(
            w * mp.exp(square * (1 - u * u) / 2) * slope2 * u * u / (1 + slope2 * u * u)
            for u, w in rule
        )

    top = mp.mpf(NEAR_LIMIT) ** 2
    steps = rounded([1 / mp.fac2(2 * k + 1) for k in range(MOMENTS)])
    seed = fit_polynomial(lambda square: moment(MOMENTS, square), 0, top, SEED_TERMS)

    def row(square: mp.mpf, slope2: mp.mpf) -> list[mp.mpf]:
        exact = shortfall(square, slope2)
        series = steps + seed
        return [slope2**k * polynomial(series[k:], square) / exact for k in range(1, MOMENTS + 1)]

    rows = [row(s, a) for s in chebyshev_points(0, top, 6) for a in chebyshev_points(0, 1, 40)]
    weights = fit_doubles(rows, [1] * len(rows))
    grid = [(s, a) for s in mp.linspace(0, top, 8) for a in mp.linspace(1e-6, 1, 41)]
    error = max(abs(mp.fdot(row(*point), weights) - 1) for point in grid)
    return Table(
        "The near rule of wedge.py: the last moment in powers of m^2, the constants\n"
        "1 / (2k + 1)!! of the recurrence, and the weight of a^2k times moment k, from k = 1.",
        "0 <= m <= NEAR_LIMIT, 0 <= a <= 1",
        error,
        {"MOMENT_SEED": seed, "MOMENT_STEPS": steps, "MOMENT_WEIGHTS": weights},
    )


def gauss_rule(moments: list[mp.mpf]) -> tuple[list[mp.mpf], list[mp.mpf]]:
    """Nodes and weights from the first 2n + 1 moments of a measure (Golub and Welsch)."""
    n = len(moments) // 2
    lower = mp.cholesky(mp.matrix([[moments[i + j] for j in range(n + 1)] for i in range(n + 1)]))
    jacobi = mp.zeros(n)
    for i in range(n):
        jacobi[i, i] = lower[i + 1, i] / lower[i, i]
        if i:
            jacobi[i, i] -= lower[i, i - 1] / lower[i - 1, i - 1]
            jacobi[i, i - 1] = jacobi[i - 1, i] = lower[i, i] / lower[i - 1, i - 1]
    nodes, vectors = mp.eigsy(jacobi)
    return list(nodes), [moments[0] * vectors[0, i] ** 2 for i in range(n)]


def far_table() -> Table:
    """A rational Gauss-Laguerre rule, with poles along the integrands' own branch cut."""
    edge = mp.mpf(NEAR_LIMIT) ** 2
    poles = [edge + 200 * mp.tan(x) ** 2 / 9 for x in mp.linspace(0.05, 1.35, 2 * FAR_NODES - 3)]

    def divisor(w: mp.mpf) -> mp.mpf:
        return mp.fprod(1 + w / pole for pole in poles)

    # The trapezoid rule for exp(-w/2) dw / 2, after the substitution w = exp(t - exp(-t)).
    fine = []
    for t in mp.arange(-4.5, 6.5, 1 / 16):
        w = mp.exp(t - mp.exp(-t))
        fine.append((w, w * (1 + mp.exp(-t)) * mp.exp(-w / 2) / 32))
    damped = [(w, weight / divisor(w)) for w, weight in fine]
    nodes, weights = gauss_rule(
        [mp.fsum(weight * w**k for w, weight in damped) for k in range(2 * FAR_NODES + 1)]
    )
    weights = rounded([weight * divisor(w) for w, weight in zip(nodes, weights, strict=True)])
    nodes = rounded(nodes)

    def integral(rule: list, h: mp.mpf, c: mp.mpf, power: float) -> mp.mpf:
        return mp.fsum(weight * (c * c + w) ** power / (h * h + c * c + w) for w, weight in rule)

    coarse = list(zip(nodes, weights, strict=True))
    grid = [NEAR_LIMIT * (mp.mpf(REACH) / NEAR_LIMIT) ** (x * x) for x in mp.linspace(0, 1, 9)]
    error = max(
        abs(integral(coarse, h, c, power) / integral(fine, h, c, power) - 1)
        for h in grid
        for c in grid
        for power in (-0.5, 0.5)
    )
    return Table(
        "The far rule of wedge.py, for (c^2 + w)^(+-1/2) / (h^2 + c^2 + w) exp(-w/2) dw / 2.",
        "NEAR_LIMIT <= h, c <= REACH",
        error,
        {"FAR_NODES": nodes, "FAR_WEIGHTS": weights},
    )


def thin_table() -> Table:
    nodes, weights = map(rounded, mp.gauss_quadrature(THIN_NODES, "legendre"))
    slope = mp.mpf(1) / 12
    total = mp.fsum(w / (1 + (slope * x) ** 2) for x, w in zip(nodes, weights, strict=True))
    return Table(
        "Gauss-Legendre across a thin wedge; the error is that for 1 / (1 + (x/12)^2).",
        "-1 <= x <= 1",
        abs(total / (2 * mp.atan(slope) / slope) - 1),
        {"THIN_NODES": nodes, "THIN_WEIGHTS": weights},
    )


def render() -> str:
    """The text of the tables module."""
    lines = [
        '"""Polynomials and quadrature rules. Generated by tools/make_tables.py: do not edit."""',
        "",
        f"REACH = {float(REACH)}",
        f"NEAR_LIMIT = {NEAR_LIMIT}",
    ]
    with mp.workdps(100):
        for make in (density_table, excess_table, moment_table, far_table, thin_table):
            table = make()
            lines += ["", *(f"# {line}" for line in table.meaning.splitlines())]
            lines.append(f"# Interval: {table.interval}. Relative error: {float(table.error):.1e}.")
            for name, values in table.columns.items():
                lines += [
                    f"{name} = (",
                    *(f"    {value!r},".replace("e+", "e") for value in values),
                    ")",
                ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    TARGET.write_text(render(), encoding="utf-8")
