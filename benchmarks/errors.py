"""The promised errors, and how each is measured against a table of reference values."""

import csv
import functools
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fastunli as fu

from . import baselines
from .regimes import cdf_inputs, loss_inputs

REFERENCE = Path(__file__).parents[1] / "tests" / "data"
HEADLINE = Path(__file__).parent / "data"  # more sets, of the regimes in the headline table
_FIVE = ("mu1", "mu2", "sigma1", "sigma2", "rho")
_FLOOR = 1e-290

Table = dict[str, Any]


def read(path: Path) -> Table:
    """Each column as doubles, and under `name + "_rest"` what rounding to doubles left out."""
    with path.open() as file:
        names, *rows = csv.reader(file)
    texts = dict(zip(names, zip(*rows, strict=True), strict=True))
    table = {"regime": np.array(texts.pop("regime"))}
    for name, cells in texts.items():
        table[name] = np.array(cells, dtype=float)
        rests = [0 if x == "nan" else float(Fraction(x) - Fraction(float(x))) for x in cells]
        table[f"{name}_rest"] = np.array(rests)
    return table


class Measure(NamedTuple):
    function: str
    kind: str  # absolute, relative, or scaled: over the largest of the value and the sigmas
    limit: float
    table: str
    arguments: tuple[str, ...]
    columns: tuple[str, ...]
    scipy: Callable[..., Any] | None = None

    def __str__(self) -> str:
        return f"{self.function} {self.kind}"

    def errors(self, table: Table, function: Callable[..., Any] | None = None) -> Any:
        """One for each row. A NaN result is an infinite error."""
        results = (function or getattr(fu, self.function))(*(table[x] for x in self.arguments))
        want, rest = (np.array([table[x + end] for x in self.columns]) for end in ("", "_rest"))
        error = abs(results - want - rest) / self.scale(table, want)
        error = np.nan_to_num(error, nan=np.inf, posinf=np.inf)
        return np.where(np.isnan(want), 0, error).max(axis=0)

    def scale(self, table: Table, values: Any) -> Any:
        """What an error in these values is divided by."""
        if self.kind == "absolute":
            return 1
        sigmas = [table["sigma1"], table["sigma2"]] if self.kind == "scaled" else []
        return functools.reduce(np.maximum, sigmas, np.maximum(values, _FLOOR))


def _scipy_evpi1d(mu: Any, sigma: Any) -> Any:
    return baselines.scipy_unli1d(-abs(mu), sigma)


_CDF = ("cdf.csv", ("h", "k", "rho"), ("cdf",), baselines.scipy_bvn_cdf)
MEASURES = (
    Measure("unli2d", "scaled", 2e-15, "loss.csv", _FIVE, ("unli2d",), baselines.scipy_unli2d),
    Measure("unli2d", "relative", 1e-12, "loss.csv", _FIVE, ("unli2d",), baselines.scipy_unli2d),
    Measure("evpi2d", "relative", 1e-12, "loss.csv", _FIVE, ("evpi2d",), baselines.scipy_evpi2d),
    Measure("evpi1d", "relative", 1e-12, "loss.csv", ("mu1", "sigma1"), ("evpi1d",), _scipy_evpi1d),
    Measure("prob_best2d", "absolute", 1e-12, "loss.csv", _FIVE, ("p0", "p1", "p2")),
    Measure("bvn_cdf", "absolute", 7e-16, *_CDF),
    Measure("bvn_cdf", "relative", 1e-10, *_CDF),
    Measure("bvn_cdf_grad", "relative", 1e-11, *_CDF[:2], ("by_h", "by_k", "by_rho")),
)


class SingleMeasure(NamedTuple):
    """An error of `dtype=np.float32`, against the double path on the same inputs."""

    function: str
    kind: str  # as for `Measure`; relative errors count down to 1e-30
    limit: float

    def __str__(self) -> str:
        return f"{self.function} {self.kind}"

    def worst(self, regime: str, n: int) -> float:
        """A NaN or a negative result is an infinite error."""
        if regime == "extreme_scale":  # as extreme as singles allow
            sets = np.array(loss_inputs("wide", n))
            sets[:4] *= np.logspace(-36, 36, n)
        else:
            sets = np.array((cdf_inputs if "cdf" in self.function else loss_inputs)(regime, n))
        sets = sets.astype(np.float32)[[0, 2] if "1d" in self.function else ...]
        function = getattr(fu, self.function)
        found, want = np.array(function(*sets, dtype=np.float32)), np.array(function(*sets))
        floor = sets[len(sets) // 2 : 4].max(axis=0) if self.kind == "scaled" else 1e-30
        scale = 1 if self.kind == "absolute" else np.maximum(want, np.maximum(floor, 1e-38))
        with np.errstate(invalid="ignore"):  # a derivative may rightly be infinite
            errors = np.where(found == want, 0, abs(found - want) / scale)
        return float(np.where(found >= 0, errors, np.inf).max())


SINGLE_MEASURES = (
    *(
        SingleMeasure(name, *bound)
        for name in ("unli2d", "evpi2d", "unli1d", "evpi1d")
        for bound in (("scaled", 1e-6), ("relative", 1e-4))
    ),
    SingleMeasure("prob_best2d", "absolute", 5e-7),
    SingleMeasure("bvn_cdf", "absolute", 5e-7),
    SingleMeasure("bvn_cdf_grad", "relative", 1e-4),
)
