"""What a type checker makes of a user's calls."""

from mypy import api

from tests.paths import ROOT

PROGRAM = """
from collections.abc import Hashable
from typing import Any, assert_type
import numpy as np
from numpy.typing import NDArray
import fastunli as fu

Array = NDArray[np.float64]
x = np.ones(3, np.float64)
value: float = fu.unli2d(1, 2.0, 1, 1, rho=0.5, invalid="nan")
assert_type(fu.unli1d(0, 1), float)
assert_type(fu.unli1d(x, 1), Array)
assert_type(fu.unli1d(0, 1, where=[True]), Array)
assert_type(fu.bvn_cdf([1, 2], 0, 0.5), Array)
assert_type(fu.evpi1d(x, 1, dtype=np.float32), NDArray[np.floating[Any]])
assert_type(fu.prob_best2d(0, 0, 1, 1, 0)[2], float)
assert_type(fu.bvn_cdf_grad(0, x, 0.5)[2], Array)
assert_type(fu.unli2d_grad(0, x, 1, 1, 0)[4], Array)

psa, design = fu.example_psa(), fu.designs.binary("risk")
assert_type(psa.evpi(20_000), float)
assert_type(psa.evpi(x), Array)
assert_type(psa.evpi(2e4, return_se=True), tuple[float, float])
assert_type(psa.normal().evppi("risk", [1, 2], return_se=True), tuple[Array, Array])
assert_type(psa.evsi(2e4, 50, design=design), float)
assert_type(psa.evsi(2e4, range(9), n0=5), Array)
assert_type(psa.strategies[psa.best(2e4)], Hashable)
assert_type(psa.best([1, 2]), NDArray[np.intp])
assert_type(psa.ceac(2e4), Array)
assert_type(psa.ceaf(2e4), float)
assert_type(psa.costs, Array)
assert_type(psa.summary(x), dict[str, Any])
assert_type(psa.study_size(2e4, x, 5, population=1).best_n, float | Array)
assert_type(fu.NormalModel.from_trial(x, x, x).evpi(2e4), float)

# Arrays may hold a sweep, which has a result for each scenario.
assert_type(fu.PSA(x, x).evpi(2e4), float | Array)
assert_type(fu.PSA.from_net_benefit(x).evpi(), float | Array)
assert_type(fu.NormalModel.from_draws(x, x)[0].evpi(x), Array)
assert_type(fu.read_psa("draws.csv").expected_loss(x), Array)
anything: fu.PSA = psa
single: fu.PSA[float] = fu.PSA(x, x)
assert_type(single.normal().evpi(2e4), float)

assert_type(fu.evpi(x, sd=1), float | Array)
assert_type(fu.prob_best(x, sd=1), Array)
assert_type(fu.discounted_population(1000, 10, 0.035), float)
assert_type(fu.validation_evpi(x, x, [0.1]), Array)
"""


def test_scalars_give_floats_and_arrays_give_arrays(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    (program := tmp_path / "program.py").write_text(PROGRAM)
    out, err, status = api.run([str(program)])
    assert status == 0, out + err
