"""Calls from `@njit` code and from C, and the machine code itself."""

import ctypes
import platform
import re

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError
from numpy.testing import assert_array_equal
from scipy import LowLevelCallable, integrate

import fastunli as fu
from benchmarks.regimes import loss_inputs

x86_only = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="x86 code")


def test_scalars_and_arrays_match_python_under_fastmath(case):
    function, arguments = case
    arguments[0][3], arguments[-1][4] = np.nan, -2
    expected = np.array(function(*arguments, invalid="nan"))
    compiled = numba.njit(lambda *args: function(*args), fastmath=True, nogil=True)
    assert_array_equal(compiled(*arguments), expected)
    assert_array_equal(np.transpose([compiled(*row) for row in np.transpose(arguments)]), expected)


def test_prange():
    @numba.njit(parallel=True, fastmath=True)
    def rows(table):
        singly, whole = np.empty(table.shape[1:]), np.empty(table.shape[1:])
        for i in numba.prange(table.shape[1]):
            a, b, c, d, e = table[0, i], table[1, i], table[2, i], table[3, i], table[4, i]
            fu.evpi2d(a, b, c, d, e, out=whole[i])
            for j in range(len(a)):
                singly[i, j] = fu.evpi2d(a[j], b[j], c[j], d[j], e[j])
        return singly, whole

    table = np.reshape(loss_inputs("wide", 4000), (5, 40, 100))
    assert_array_equal(rows(table), [fu.evpi2d(*table)] * 2)


def test_broadcasting_types_and_keywords():
    @numba.njit
    def mixed(a, b, c):
        return fu.unli2d(a, b, sigma2=c, sigma1=1, rho=np.float32(0.5), invalid="nan")

    a, b = np.arange(6).reshape(2, 3).T[:, :, None], np.linspace(-1, 1, 600, dtype="f4")[::-2]
    assert_array_equal(mixed(a, b, True), fu.unli2d(a, b, 1, 1, 0.5))
    assert mixed(a[:0], b, True).shape == (0, 2, 300)
    with pytest.raises(ValueError, match="do not broadcast"):
        mixed(np.zeros((1, 1, 7), int), b, True)


def test_out():
    into = numba.njit(lambda x, out: fu.unli1d(x, 1.0, out=out))
    memory = np.linspace(-2, 2, 2001)
    for source, target in (np.s_[:, :], np.s_[:-1, 1:], np.s_[:1, :]):
        expected = fu.unli1d(memory[source], 1)
        assert_array_equal(
            into(memory[source], memory[target]), np.resize(expected, len(memory[target]))
        )
    with pytest.raises(ValueError, match="shape of the result"):
        into(memory, np.zeros(1))

    three = numba.njit(lambda x, out: fu.prob_best2d(x, 0, 1, 1, 0, out=(out[0], out[1], out[2])))
    out = np.empty((3, len(memory)))
    three(memory, out)
    assert_array_equal(out, fu.prob_best2d(memory, 0, 1, 1, 0))


def test_where():
    @numba.njit(fastmath=True)
    def masked(x, wanted, out):
        fu.unli1d(x[:-1], 0, where=wanted, out=x[1:])
        fu.unli1d(9, 0, out=out, where=wanted)
        return fu.unli1d(7, 0, where=wanted), fu.unli1d(1, 0, where=wanted[1])

    x, out = np.arange(4.0), np.zeros(3)
    fresh, scalar = masked(x, np.array([True, False, True]), out)
    assert_array_equal([x[1:], out, fresh], [[0, 2, 2], [9, 0, 9], [7, np.nan, 7]])
    assert np.isnan(scalar)


def test_wrong_types_are_named():
    with pytest.raises(TypingError, match="sigma must be a real number"):
        numba.njit(lambda: fu.unli1d(0.0, 1j))()
    with pytest.raises(TypingError, match="invalid elements are NaN"):
        numba.njit(lambda: fu.unli1d(0.0, 1.0, invalid="raise"))()


def test_scalar_calls_allocate_nothing_and_array_calls_leak_nothing(python):
    script = """
        import numba, numpy as np, fastunli as fu
        from numba.core.runtime import rtsys
        scalar = numba.njit(lambda x: fu.unli2d(x, 0, 1, 1, 0) + fu.unli2d_grad(x, 0, 1, 1, 0)[2])
        array = numba.njit(lambda x: fu.prob_best2d(x, 0, 1, 1, 0)[0].sum())
        scalar(0.0)
        before = rtsys.get_allocation_stats()
        scalar(1.0)
        print(rtsys.get_allocation_stats().alloc - before.alloc)
        array(np.arange(5))
        after = rtsys.get_allocation_stats()
        print(after.alloc > before.alloc, after.alloc - after.free)
    """
    assert python(script, NUMBA_NRT_STATS="1").split() == ["0", "True", "0"]


def test_a_fastmath_first_caller_does_not_remove_the_nan_checks(python, tmp_path):
    script = """
        import numba, numpy as np, fastunli as fu
        numba.njit(lambda x: fu.unli1d(x, x), fastmath=True)(np.ones(2))
        print(fu.unli1d([np.nan, 1, 1], [1, np.nan, -1], invalid="nan"))
    """
    assert python(script, NUMBA_CACHE_DIR=str(tmp_path / "cold")) == "[nan nan nan]"


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("unli2d", (1, 2, 1.8, 3, 0.6)), ("evpi2d", (9, 2, 1, 3, -1)), ("bvn_cdf", (-3, -3, -0.9))],
)
def test_c_pointers(name, arguments):
    address = ctypes.cast(fu.c_function(name), ctypes.c_void_p).value
    function = ctypes.CFUNCTYPE(*[ctypes.c_double] * (len(arguments) + 1))(address)
    assert function(*arguments) == getattr(fu, name)(*arguments)
    assert np.isnan(function(*arguments[:-1], 2))

    packed = fu.c_function(name, packed=True)
    assert np.isnan(packed(1, (ctypes.c_double * 1)()))
    integrals = [
        integrate.quad(f, 0, 1, args=arguments[1:])[0]
        for f in (LowLevelCallable(packed), getattr(fu, name))
    ]
    assert integrals[0] == integrals[1]


def test_an_unknown_c_function():
    with pytest.raises(ValueError, match="choose from"):
        fu.c_function("prob_best")


@x86_only
@pytest.mark.parametrize(
    ("cpu", "features", "register"),
    [("haswell", "+avx,+avx2,+fma", "ymm"), ("skylake-avx512", "+avx512f,+avx512dq", "zmm")],
)
@pytest.mark.slow
def test_the_hot_loops_are_simd(python, tmp_path, cpu, features, register):
    """Compiles for the processor without running anything, so any x86 machine will do."""
    script = """
        from fastunli._elementwise.functions import UNLI2D
        print(UNLI2D.double.vector.compiled._library.get_asm_str())
    """
    target = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    assembly = python(script, NUMBA_CACHE_DIR=str(tmp_path / "cold"), **target)
    assert len(re.findall(rf"vfmadd\d+pd.*%{register}", assembly)) > 300
    assert not re.search(r"v(fmadd\d+|mul|div|sqrt)sd", assembly)


MEASURE = """
    import fastunli._jit.formula
    from benchmarks import errors
    {}
    for measure in errors.MEASURES:
        worst = measure.errors(errors.read(errors.REFERENCE / measure.table)).max()
        assert worst <= measure.limit, (measure, worst)
    for measure in errors.SINGLE_MEASURES[2:4]:
        assert measure.worst("wide", 20_000) <= measure.limit, measure
"""


@x86_only
@pytest.mark.slow
def test_a_processor_without_fma_keeps_the_accuracy(python):
    python(MEASURE.format(""), NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")


@pytest.mark.slow
def test_eight_lanes_keep_the_accuracy(python, tmp_path):
    """The AVX-512 loop structure, on whatever registers this machine has."""
    widen = "fastunli._jit.formula.register_bytes = lambda: 64"
    python(MEASURE.format(widen), NUMBA_CACHE_DIR=str(tmp_path / "cold"))


def test_a_ufunc_of_ones_own_is_right_and_quiet_under_errstate():
    loss = numba.vectorize(["f8(f8, f8)"])(lambda mu, rho: fu.unli2d(mu, 0.0, 1.0, 1.0, rho))
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        found = loss([1.0, np.inf], [1.0, 0.3])
    assert list(found) == [fu.unli2d(1, 0, 1, 1, 1), np.inf]
