"""What a type checker makes of a user's calls."""

from mypy import api

from tests.paths import ROOT

PROGRAM = """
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
"""


def test_scalars_give_floats_and_arrays_give_arrays(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    (program := tmp_path / "program.py").write_text(PROGRAM)
    out, err, status = api.run([str(program)])
    assert status == 0, out + err
