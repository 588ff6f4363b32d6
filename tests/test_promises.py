"""What released versions promised: their pickles, and the symbols in users' numba caches."""

import ctypes
import importlib.util
import pickle
from pathlib import Path

import numpy as np
import pytest
from llvmlite import binding
from numpy.testing import assert_array_equal

import fastunli as fu


def test_pickles_of_format_1():
    """The file was written by commit 637d293, which also gave the expected values."""
    stored = pickle.loads((Path(__file__).parent / "data" / "format1.pickle").read_bytes())
    psa, fresh = stored["psa"], fu.example_psa(240)
    assert psa.evpi(2e4) == pytest.approx(1171.3081965416247, rel=1e-12)
    assert stored["net_benefit"].evpi() == pytest.approx(0.7707384270329366, rel=1e-12)
    assert stored["normal"].evppi("rr_drug", 2e4) == pytest.approx(305.936075494852, rel=1e-12)
    assert stored["trial"].evsi(2e4, 50) == pytest.approx(341.8682341917944, rel=1e-12)
    assert (stored["study"].best_n, round(stored["study"].best_enbs)) == (400, 9406465)
    assert stored["check"].gap == pytest.approx([-17.90029044, 117.38028271])
    assert "10.0% above" in str(stored["check"])
    assert stored["function"] is fu.unli2d
    assert (psa.strategies, psa.parameters) == (fresh.strategies, fresh.parameters)
    assert psa.evppi("rr_drug", 2e4) == pytest.approx(fresh.evppi("rr_drug", 2e4))


def linked(name):
    """A routine's address, found as a cached function finds it."""
    slot = binding.address_of_symbol(f"fastunli_{name}")
    ctypes.CFUNCTYPE(None, ctypes.c_int64)(binding.address_of_symbol("fastunli_fill_slot"))(slot)
    return ctypes.c_int64.from_address(slot).value


def call(name, *arguments):
    return ctypes.CFUNCTYPE(*[ctypes.c_int64] * (1 + len(arguments)))(linked(name))(*arguments)


def test_symbols_of_format_1(case):
    function, arguments = case
    with np.errstate(over="ignore"):
        inputs = [arguments[0][:40].astype(np.float32), *(x[:80:2] for x in arguments[1:])]
    expected = np.atleast_2d(function(*inputs))

    first, results = np.array(inputs)[:, 0].copy(), np.empty(len(expected))
    call(f"{function.__name__}_scalar", first.ctypes.data, results.ctypes.data)
    assert_array_equal(results, expected[:, 0])

    outputs = np.empty_like(expected)
    rows = [(x.ctypes.data, x.itemsize, *x.strides) for x in (*inputs, *outputs)]
    layout = np.array([(len(inputs), len(outputs), 40), *rows], np.int64)
    call("sweep", linked(f"{function.__name__}_vector"), layout.ctypes.data, 3, 0, 40)
    assert_array_equal(outputs, expected)
    assert linked("copy_vector")


def test_modules_that_cached_callers_import():
    for name in ("_jit.broadcast", "_elementwise.overloads", "_stacks.compiled"):
        assert importlib.util.find_spec(f"fastunli.{name}")
