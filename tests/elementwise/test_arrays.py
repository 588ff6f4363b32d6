"""Shapes, types, strides, `out`, threads and bad input."""

import re
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastunli as fu
from benchmarks.workloads import allocated
from fastunli._elementwise.definition import DEFINITIONS
from fastunli._jit import entry
from fastunli._jit.blocks import BLOCK


def test_scalars_match_arrays_to_the_bit(case):
    function, arguments = case
    singly = [function(*row) for row in np.array(arguments).T.tolist()]
    assert_array_equal(np.transpose(singly), function(*arguments))


def unaligned(x):
    copy = np.zeros(x.nbytes + 1, np.uint8)[1:].view(np.float64)
    copy[:] = x
    return copy


@pytest.mark.parametrize(
    "view",
    [
        lambda x: x[1:],
        lambda x: x[:33],
        lambda x: x[::-1],
        lambda x: x[5::3],
        lambda x: x.reshape(30, 40).T,
        lambda x: x.reshape(400, 3)[:, :2],
        lambda x: x.reshape(2, 600)[:, :590],
        lambda x: x.reshape(4, 5, 6, 10)[::-1, 1:, ::2, 3:].transpose(2, 0, 3, 1),
        lambda x: np.broadcast_to(x[:3, None], (3, 700)),
        lambda x: x.astype(">f8"),
        unaligned,
    ],
)
def test_layout_changes_no_bit(case, view):
    function, arguments = case
    expected = [view(x) for x in np.atleast_2d(function(*arguments))]
    assert_array_equal(np.reshape(function(*map(view, arguments)), np.shape(expected)), expected)


def test_threads_change_no_bit(case):
    function, arguments = case
    expected, many = np.tile(function(*arguments), 400), [np.tile(x, 400) for x in arguments]
    for count in (1, 2, 7):
        fu.set_num_threads(count)
        assert_array_equal(function(*many), expected)


def test_broadcasting():
    rng = np.random.default_rng(0)
    shapes = [(3, 1, 1), (5, 1), (301,), (), (3, 1, 301)]
    arguments = [rng.uniform(0.1, 0.9, shape) for shape in shapes]
    assert_array_equal(
        fu.unli2d(*arguments), fu.unli2d(*map(np.copy, np.broadcast_arrays(*arguments)))
    )


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint64, np.float16, np.float32, np.longdouble])
def test_every_real_type_is_computed_in_double(dtype):
    mu = (np.arange(500_000) % 7 / 3).astype(dtype)
    result = fu.unli1d(mu, dtype(1))
    assert result.dtype == np.float64
    assert_array_equal(result, fu.unli1d(mu.astype(float), 1.0))


@pytest.mark.parametrize("two", [2, 2.0, np.float32(2), np.array(2), Fraction(2), Decimal(2)])
def test_scalars_in_give_a_scalar_out(two):
    result = fu.unli2d(two, 1, two, 1, 0)
    assert isinstance(result, float)
    assert result == fu.unli2d([2], (1,), range(2, 3), 1, 0)[0]


def test_integers_beyond_64_bits():
    assert fu.unli1d(10**30, 1) == fu.unli1d([10**30], 1)[0] == 1e30


def test_empty_arrays():
    assert fu.unli2d([], 0, 1, 1, 0).shape == (0,)
    assert fu.prob_best2d(np.empty((0, 3), int), 0, 1, 1, 0)[2].shape == (0, 3)


def test_out_may_be_any_input(case):
    function, arguments = case
    expected = np.atleast_2d(function(*arguments))
    for first in range(len(arguments)):
        copies = [x.copy() for x in arguments]
        outputs = tuple(copies[(first + i) % len(copies)] for i in range(len(expected)))
        result = function(*copies, out=outputs)
        assert (result if len(outputs) == 1 else result[0]) is outputs[0]
        assert_array_equal(outputs, expected)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("source", "target"), [np.s_[:-1, 1:], np.s_[1:, :-1], np.s_[::-1, :], np.s_[:1, :]]
)
def test_out_may_overlap_an_input(source, target, dtype):
    memory = np.linspace(-2, 2, 5000, dtype=dtype)
    expected = np.broadcast_to(fu.unli1d(memory[source], 1), memory[target].shape)
    fu.unli1d(memory[source], 1, out=memory[target])
    assert_array_equal(memory[target], expected.astype(dtype))


def test_a_strided_out_leaves_its_gaps_alone():
    memory = np.full((300, 3), -1.0)
    fu.unli1d(0, 1, out=memory[:, :2])
    assert_array_equal(memory, [[fu.unli1d(0, 1)] * 2 + [-1]] * 300)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32])
def test_extra_memory_is_bounded(dtype):
    row, out = np.ones(2500, dtype), np.empty((2500, 2500))
    whole = np.ones(out.shape, dtype)
    fu.unli2d(row, row, row, row, row, out=out[0])
    peak = allocated(lambda: fu.unli2d(row[:, None], row, whole, whole.T, 0.5, out=out))
    assert peak < 16e6


def test_nan_stays_in_its_element(case):
    function, arguments = case
    for position in range(len(arguments)):
        spoiled, expected = [x.copy() for x in arguments], np.array(function(*arguments))
        spoiled[position][5] = expected[..., 5] = np.nan
        assert_array_equal(function(*spoiled), expected)
        assert np.isnan(function(*(float(x[5]) for x in spoiled))).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [("sigma1", -1e-300), ("sigma2", np.inf), ("rho", 1.0000000001), ("rho", -np.inf)],
)
def test_invalid_values(name, value):
    good = {"mu1": np.nan, "mu2": 0, "sigma1": 1, "sigma2": 1, "rho": 0}
    bad = np.full((400, 300), 0.5, order="F")
    bad[399, 0] = bad[350, 7] = value
    out, message = np.zeros(bad.shape), re.escape(f"{name}[350, 7] is {value}")
    for target in (None, out):
        with pytest.raises(ValueError, match=message):
            fu.unli2d(**good | {name: bad}, out=target)
    assert not out.any()
    with pytest.raises(ValueError, match=re.escape(f"{name} is {value}")):
        fu.prob_best2d(**good | {name: value})
    lenient = fu.evpi2d(**good | {"mu1": 0, name: bad}, invalid="nan")
    assert_array_equal(np.isnan(lenient), bad == value)


def test_a_correlation_rounded_past_one_is_one():
    for sign in (-1, 1):
        assert fu.unli2d(1, 2, 3, 4, sign * (1 + 2**-50)) == fu.unli2d(1, 2, 3, 4, sign)
        assert fu.bvn_cdf(1, 2, sign * (1 + 2**-50)) == fu.bvn_cdf(1, 2, sign)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"mu": 1j}, TypeError, "mu must hold real numbers, not complex"),
        ({"sigma": ["1"]}, TypeError, "sigma must hold real numbers, not text"),
        ({"mu": [1, None]}, TypeError, "not None"),
        ({"mu": np.datetime64("2020")}, TypeError, "datetime64"),
        ({"mu": [[1], [1, 2]]}, ValueError, "mu is not a rectangular"),
        ({"mu": [1, 2], "sigma": [1, 2, 3]}, ValueError, r"mu \(2,\), sigma \(3,\)"),
        ({"invalid": "ignore"}, ValueError, "'raise' or 'nan'"),
        ({"out": [0.0]}, TypeError, "NumPy array"),
        ({"out": np.zeros(1, int)}, TypeError, "floating-point"),
        ({"out": np.broadcast_to(0.0, 2)}, ValueError, "read-only"),
        ({"mu": [1, 2], "out": np.zeros(1)}, ValueError, "out has shape"),
        ({"out": (np.zeros(1), np.zeros(1))}, TypeError, "one array"),
    ],
)
def test_clear_errors(arguments, error, message):
    with pytest.raises(error, match=message):
        fu.unli1d(**{"mu": 0, "sigma": 1} | arguments)


def test_thread_settings(monkeypatch):
    monkeypatch.setenv("FASTUNLI_NUM_THREADS", "5")
    assert fu.get_num_threads() == 5
    monkeypatch.setenv("FASTUNLI_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="FASTUNLI_NUM_THREADS"):
        fu.get_num_threads()
    fu.set_num_threads(2.0)
    assert fu.get_num_threads() == 2
    fu.set_num_threads(np.int64(3))
    assert fu.get_num_threads() == 3
    with pytest.raises(ValueError, match="at least 1"):
        fu.set_num_threads(0)
    with pytest.raises(TypeError, match="integer"):
        fu.set_num_threads(1.5)


def test_small_calls_match_the_general_path_to_the_bit(case):
    """`where=` as an array always takes the general path."""
    function, arguments = case
    rng, everywhere = np.random.default_rng(1), np.array(True)
    forms = [
        lambda x: x[:6],
        lambda x: x[:18:3].astype(np.float32),
        lambda x: x[:12].reshape(2, 6),
        lambda x: x[:2, None],
        lambda x: x[:1].reshape(()),
        lambda x: np.ones(6, int),
        lambda x: float(x[0]),
        lambda x: np.float32(x[0]),
        lambda x: np.int64(1),
        lambda x: 1,
    ]
    tame = [np.clip(x, -1e30, 1e30) for x in arguments]
    for _ in range(60):
        given = [forms[rng.integers(len(forms))](rng.permutation(x)) for x in tame]
        found, expected = function(*given), function(*given, where=everywhere)
        assert type(found) is type(expected)
        assert_array_equal(found, expected, strict=True)


def test_small_calls_leak_nothing():
    x, out = np.ones(3), np.ones(3)
    calls = [
        lambda: fu.unli1d(x, 1.0),
        lambda: fu.unli1d(x, 1, out=out),
        lambda: fu.unli1d(x, -1.0, invalid="nan"),
        lambda: fu.prob_best2d(x[:, None], x, 1, 1, 0),
        lambda: fu.prob_best2d(0.5, 0, 1, 1, 0),
    ]

    def many():
        for call in calls * 3000:
            call()

    many()
    references = sys.getrefcount(x)
    assert allocated(many) < 200_000
    assert sys.getrefcount(x) == references


def test_a_transposed_input_gives_a_transposed_result():
    assert fu.unli1d(np.ones((3, 4)).T, 1).flags.f_contiguous


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 1])
@pytest.mark.parametrize("dtype", [np.float64, np.longdouble])
def test_where_neither_checks_nor_writes_what_it_leaves_out(case, share, dtype):
    function, arguments = case
    expected = np.atleast_2d(function(*arguments))
    wanted = np.random.default_rng(2).random(len(arguments[0])) < share
    arguments[-1] = np.where(wanted, arguments[-1], -7)
    assert_array_equal(
        np.atleast_2d(function(*arguments, where=wanted)), np.where(wanted, expected, np.nan)
    )
    third = dtype(1) / 3
    out = np.full(expected.shape, third)
    function(*arguments, where=wanted, out=tuple(out))
    assert_array_equal(out, np.where(wanted, expected.astype(dtype), third))


def test_where_broadcasts_and_names_the_right_element():
    sigma, wanted = np.array([-1, 1, -2]), np.array([[False, True, False], [False, False, True]])
    with pytest.raises(ValueError, match=re.escape("sigma[2] is -2")):
        fu.unli1d(0, sigma, where=wanted)
    assert np.isnan(fu.unli1d(0, -1, where=False))
    assert_array_equal(fu.unli1d(2, 0, where=wanted), np.where(wanted, 2, np.nan))
    memory = np.arange(7.0)
    fu.unli1d(memory[:-1], 0, out=memory[1:], where=wanted.ravel())
    assert memory.tolist() == [0, 1, 1, 3, 4, 5, 5]
    with pytest.raises(TypeError, match="where must hold booleans"):
        fu.unli1d(0, 1, where=np.array([0.5]))


def test_elements_that_are_not_picked_keep_their_bits():
    for rng in map(np.random.default_rng, range(60)):
        kind, dtype = rng.choice([np.float64, np.longdouble]), rng.choice([np.float32, np.float64])
        memory = rng.normal(size=24).astype(kind) / 3
        views = [slice(0, 8), slice(3, 11), slice(9, 1, -1), slice(0, 24, 3)]
        source, target = (views[i] for i in rng.integers(4, size=2))
        picked, expected = rng.random(8) < 0.5, memory.copy()
        expected[target][picked] = fu.unli1d(memory[source], 1, dtype=dtype)[picked]
        fu.unli1d(memory[source], 1, out=memory[target], where=picked, dtype=dtype)
        assert_array_equal(memory, expected)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_dense_walk_has_the_bits_of_the_general_one(case, dtype, monkeypatch):
    function, arguments = case
    formula, rng = DEFINITIONS[function.__name__].formula(dtype), np.random.default_rng(0)
    monkeypatch.setattr(formula, "enter", entry.decline)
    with np.errstate(over="ignore"):
        arguments = [x.astype(dtype) for x in arguments]
    numbers = (np.float64(0.7), np.float32(0.3), np.int64(1), np.array([0.5]), np.float64(1e-60))
    for size in (1, 2, 31, 32, 33, 63, 64, 65, BLOCK - 1, BLOCK, BLOCK + 1, 2 * BLOCK, 1100):
        given = [x[:size] if rng.random() < 0.6 else numbers[rng.integers(5)] for x in arguments]
        found = []
        for walk in (formula.dense, formula.strided):
            with monkeypatch.context() as patched:
                patched.setattr(formula, "dense", walk)
                patched.setattr(formula, "strided", None)
                cells = np.full((formula.outputs, size + 2), 7, dtype)
                function(*given, out=tuple(cells[:, 1:-1]), dtype=dtype, invalid="nan")
                found.append(cells)
        assert_array_equal(*found)
        assert (found[0][:, [0, -1]] == 7).all()
