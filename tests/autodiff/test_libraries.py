"""`fastunli.jax` and `fastunli.torch`: every mode and order, at ordinary points and at limits."""

import doctest
import functools
import importlib
import inspect
import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from tests.kernels.test_derivatives import differences
from tests.paths import ROOT
from tests.test_docs import blocks

pytestmark = pytest.mark.autodiff

POINTS = {
    "unli1d": [0.3, 1.2],
    "evpi1d": [0.3, 1.2],
    "unli2d": [0.3, -0.2, 1.2, 0.8, 0.4],
    "evpi2d": [0.3, 0.9, 0.7, 1.8, -0.6],
    "bvn_cdf": [0.3, -1.2, 0.4],
}


@pytest.fixture(params=["jax", "torch"], scope="module")
def lib(request):
    ours, library = (importlib.import_module(x + request.param) for x in ("fastunli.", ""))
    if request.param == "jax":
        library.config.update("jax_enable_x64", True)
        func, xp, array = library, library.numpy, library.numpy.asarray
    else:
        func, xp, array = library.func, library, library.tensor
    names = {x: getattr(func, x) for x in ("grad", "jacfwd", "jacrev", "hessian", "vmap")}
    return SimpleNamespace(ours=ours, xp=xp, array=lambda x: array(np.array(x, float)), **names)


def of_vector(lib, name):
    return lambda x: getattr(lib.ours, name)(*x)


@pytest.mark.parametrize("name", POINTS)
def test_every_mix_of_modes_gives_the_first_three_orders(lib, name):
    point = np.array(POINTS[name])
    assert of_vector(lib, name)(lib.array(point)) == getattr(fu, name)(*point)
    lower = of_vector(lib, name)
    for order in (1, 2, 3):
        right = differences(lambda *x, f=lower: np.asarray(f(lib.array(x))), point)
        mixes = list(itertools.product([lib.jacfwd, lib.jacrev], repeat=order))
        for modes in mixes[:: 1 if order < 3 else 7]:
            derivative = functools.reduce(lambda f, mode: mode(f), modes, of_vector(lib, name))
            assert_allclose(derivative(lib.array(point)), right, atol=1e-8)
        lower = derivative


@pytest.mark.parametrize("name", POINTS)
def test_arguments_broadcast_and_map(lib, name):
    first, *middle, last = POINTS[name]
    function = getattr(lib.ours, name)
    rows, columns = lib.array([[first], [first - 1]]), lib.array([last, last / 2, last / 3])
    plain = np.asarray(rows), *middle, np.asarray(columns)
    assert_array_equal(function(rows, *middle, columns), getattr(fu, name)(*plain))
    one = lib.grad(lambda x, y: function(x, *middle, y), (0, 1))
    each = lib.vmap(lib.vmap(one, (None, 0)), (0, None))(rows[:, 0], columns)
    total = lib.grad(lambda x, y: function(x, *middle, y).sum(), (0, 1))(rows, columns)
    assert_allclose(total[0][:, 0], each[0].sum(1), 1e-14)
    assert_allclose(total[1], each[1].sum(0), 1e-14)
    assert function(lib.array([]), *middle, last).shape == (0,)


@pytest.mark.parametrize("name", ["unli2d", "evpi2d"])
def test_limits_and_ties_are_those_of_the_kernels(lib, name):
    grid = [0, 1, -np.inf], [0, 1, -2], [0, 1], [0, 1, 2], [-1, 0, 1]
    points = np.array(list(itertools.product(*grid)), float)
    found = lib.vmap(lib.grad(getattr(lib.ours, name), tuple(range(5))))(*map(lib.array, points.T))
    assert_array_equal(np.array(found), getattr(fu, f"{name}_grad")(*points.T))


@pytest.mark.parametrize(
    ("name", "point", "near"),
    [
        ("unli1d", [1, 0], [1, 1e-9]),
        ("unli1d", [-np.inf, 1], [-50, 1]),
        ("bvn_cdf", [0.3, np.inf, 0.5], [0.3, 30, 0.5]),
        ("bvn_cdf", [-np.inf, 0.3, 0.5], [-30, 0.3, 0.5]),
        ("bvn_cdf", [np.inf, np.inf, 1], [20, 30, 0.5]),
        ("bvn_cdf", [0.3, 1, 1], [0.3, 1, 1 - 1e-12]),
        ("bvn_cdf", [0.3, 1, -1], [0.3, 1, -1 + 1e-12]),
        ("unli2d", [0.3, 1, 1, 0, 0.5], [0.3, 1, 1, 1e-9, 0.5]),
        ("unli2d", [100, -1, 1, 0, 0.5], [100, -1, 1, 0.1, 0.5]),
        ("unli2d", [0, -np.inf, 1, 2, 0.5], [0, -50, 1, 2, 0.5]),
        ("unli2d", [-np.inf, -np.inf, 1, 2, 0.5], [-50, -60, 1, 2, 0.5]),
        ("unli2d", [0.3, 1, 1, 2, 1], [0.3, 1, 1, 2, 1 - 1e-12]),
        ("evpi2d", [0.3, 1, 1, 2, -1], [0.3, 1, 1, 2, -1 + 1e-12]),
        ("unli2d", [0.3, 1, 1, 1, 1], [0.3, 1, 1, 1, 1 - 1e-12]),
    ],
)
def test_a_hessian_at_a_limit_is_that_beside_it(lib, name, point, near):
    hessian = lib.hessian(of_vector(lib, name))
    assert_allclose(hessian(lib.array(point)), hessian(lib.array(near)), atol=1e-7, equal_nan=False)


def test_a_fixed_argument_with_an_infinite_slope_adds_nothing(lib):
    for mode in lib.jacfwd, lib.jacrev:
        slope = mode(lambda h: lib.ours.bvn_cdf(h, 0.0, 1.0))(lib.array(0))
        assert slope == fu.bvn_cdf_grad(0, 0, 1)[0]


def test_an_evpis_derivative_in_its_best_mean_keeps_its_digits(lib):
    right = -0.5 * math.erfc(9 / math.sqrt(2))
    functions = (
        lambda x: lib.ours.evpi1d(x, 1),
        lambda x: lib.ours.evpi2d(x, -30, 1, 1, 0.2),
        lambda x: lib.ours.evpi(x * lib.array([1, 0]), sd=lib.array([1, 0])),
    )
    for function in functions:
        assert_allclose(lib.grad(function)(lib.array(9)), right, 1e-10)
    assert lib.grad(functions[0])(lib.array(0)) == 0.5  # from the left


@pytest.mark.parametrize("name", POINTS)
def test_an_invalid_element_is_nan_in_every_order_and_spares_the_others(lib, name):
    points = lib.array([POINTS[name], [*POINTS[name][:-1], -1.5]])
    function = of_vector(lib, name)
    for order in function, lib.grad(function), lib.hessian(function):
        valid, invalid = np.asarray(lib.vmap(order)(points))
        assert np.isfinite(valid).all()
        assert np.isnan(invalid).all()


@pytest.mark.parametrize("kind", ["float16", "bfloat16", "float32", "float64"])
def test_the_type_is_kept(lib, kind):
    dtype = getattr(lib.xp, kind)
    x = lib.xp.asarray([0.5, 1.0], dtype=dtype)
    functions = (
        lambda x: lib.ours.unli2d(x, 0, 1.0, 2, 0.5).sum(),
        lambda x: lib.ours.evpi(x, sd=1),
    )
    for function in functions:
        assert function(x).dtype == lib.grad(function)(x).dtype == dtype
        assert float(function(x)) == pytest.approx(float(function(lib.array([0.5, 1]))), 0.01)
    assert lib.hessian(functions[0])(x).dtype == dtype


def test_integers_and_complex_numbers(lib):
    assert float(lib.ours.bvn_cdf(lib.xp.asarray(0), 0, 0)) == 0.25
    with pytest.raises(TypeError, match="real numbers"):
        lib.ours.unli1d(lib.xp.asarray(1j), 1)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("kind", ["cov", "sd", "slopes"])
def test_the_evpi_of_a_stack(lib, size, kind):
    rng = np.random.default_rng(size)
    means, root = rng.normal(size=(3, size)), rng.normal(size=(size, size))
    spread = root @ root.T if kind == "cov" else abs(root[0])
    by_mean, by_spread = fu.evpi_grad(means, **{kind: spread})

    def function(mean, spread):
        return lib.ours.evpi(mean, **{kind: spread})

    given = lib.array(means), lib.array(spread)
    assert_array_equal(function(*given), fu.evpi(means, **{kind: spread}))
    for mode in lib.jacfwd, lib.jacrev:
        total = mode(lambda *x: function(*x).sum(), (0, 1))(*given)
        assert_allclose(total[0], by_mean, atol=1e-15)
        assert_allclose(total[1], by_spread.sum(axis=0), atol=1e-15)
        assert_allclose(lib.vmap(mode(function, 1), (0, None))(*given), by_spread, atol=1e-15)


def test_the_evpi_has_a_hessian_in_its_means_and_refuses_the_rest(lib):
    mean, cov = np.arange(5) / 4, np.eye(5) + np.eye(5)[::-1] / 3
    right = differences(lambda *x: fu.prob_best(x, cov), mean)
    given = lib.array(mean), lib.array(cov)
    for outer, inner in itertools.product([lib.jacfwd, lib.jacrev], repeat=2):
        assert_allclose(outer(inner(lib.ours.evpi))(*given), right, atol=1e-8)
        refused = [
            *(outer(inner(lib.ours.evpi, i), j) for i, j in [(0, 1), (1, 0), (1, 1)]),
            outer(outer(inner(lib.ours.evpi))),
            outer(inner(lambda mean, _: lib.ours.evpi(mean, sd=1))),
        ]
        for derivative in refused:
            with pytest.raises(NotImplementedError, match="only higher derivative"):
                derivative(*given)


def test_an_evpi_that_is_invalid_is_nan_and_a_sampled_gradient_is_refused(lib):
    mean = lib.array([0, 1])
    assert np.isnan(float(lib.ours.evpi(mean, lib.array([[1, 2], [2, 1]]))))
    assert np.isnan(np.asarray(lib.grad(lambda x: lib.ours.evpi(x, sd=-1))(mean))).all()
    with pytest.raises(ValueError, match=r"cov \(..., K, K\), not \(2,\) and \(2,\)"):
        lib.ours.evpi(mean, mean)
    with pytest.raises(TypeError, match="only one"):
        lib.ours.evpi(mean)
    walk = lib.array(np.minimum.outer(np.arange(1, 19), np.arange(1, 19)))
    with pytest.warns(fu.AccuracyWarning), pytest.raises(Exception, match="too many correlated"):
        np.asarray(lib.grad(lib.ours.evpi)(0 * walk[0], walk))


def test_the_plain_functions_point_here(lib):
    with pytest.raises(TypeError, match=f"Those of {lib.ours.__name__} have derivatives"):
        lib.grad(lambda x: fu.unli1d(x, 1))(lib.array(1))


def test_the_docstrings(lib):
    for name in lib.ours.__all__:
        text = inspect.getdoc(getattr(lib.ours, name))
        example = doctest.DocTestParser().get_doctest(text, {"np": np}, name, None, 0)
        assert doctest.DocTestRunner().run(example) == (0, text.count(">>>"))


def test_pytorchs_own_checks_and_its_compiler():
    import torch

    import fastunli.torch as ft

    given = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in POINTS["evpi2d"]]
    modes = {"check_forward_ad": True, "check_batched_grad": True}
    assert torch.autograd.gradcheck(ft.evpi2d, given, **modes)
    assert torch.autograd.gradgradcheck(ft.evpi2d, given, check_fwd_over_rev=True)
    hessians = [
        torch.autograd.functional.hessian(lambda x: ft.evpi2d(*x), torch.stack(given), vectorize=x)
        for x in (False, True)
    ]
    assert_allclose(*hessians, atol=1e-15)
    compiled = torch.compile(lambda *x: 2 * ft.evpi2d(*x), backend="eager")
    slopes = torch.autograd.grad(compiled(*given), given)
    assert_allclose(slopes, 2 * np.array(fu.evpi2d_grad(*POINTS["evpi2d"])))


def test_jax_compiles_kernels_inside_a_loop_and_keeps_subnormals(python, tmp_path):
    script = """
        import sys, fastunli as fu
        assert not {"jax", "torch"} & sys.modules.keys()
        import jax, fastunli.jax as fj
        step = lambda x, _: (x - jax.grad(fj.unli1d)(x, 1.0), None)
        last = jax.jit(lambda x: jax.lax.scan(step, x, length=3)[0])(1.0)
        print(last.dtype, f"{last:.4f}")
        jax.config.update("jax_enable_x64", True)
        print(float(fj.unli1d(1e-310, 0.0)))
    """
    assert python(script, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["float32", "-0.7473", "1e-310"]


@pytest.mark.parametrize("example", range(2))
def test_the_manuals_examples(python, example):
    page = ROOT / "docs" / "embedding.md"
    assert python(blocks(page, "py")[example]).split() == blocks(page, "output")[example].split()
