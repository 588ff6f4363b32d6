"""What released versions promised: their pickles, and the symbols in users' numba caches."""

import ctypes
import importlib.util
import pickle

import numpy as np
import pytest
from llvmlite import binding
from numpy.testing import assert_array_equal

import fastunli as fu
from tests.paths import DATA


def test_pickles_of_format_1():
    """The file was written by commit 637d293, which also gave the expected values."""
    stored = pickle.loads((DATA / "format1.pickle").read_bytes())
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


def test_pickles_of_format_2():
    """Written by commit 32581e1, which gave these values. Regressions may improve on theirs."""
    stored = pickle.loads((DATA / "format2.pickle").read_bytes())
    psa, normal = stored["psa"], stored["normal"]
    assert psa.evpi() == pytest.approx(93.56724406775118, rel=1e-12)
    assert psa.evppi("site") == pytest.approx(36.5836, rel=0.02)
    assert normal.evppi("z", return_se=True) == pytest.approx((39.5717902792, 7.22641178923))
    with pytest.raises(ValueError, match="is a category"):
        normal.evppi("site")
    assert stored["trial"].evsi(2e4, 50) == pytest.approx(95.59611890334892, rel=1e-12)
    assert stored["pooled"].evsi(2e4, 50) == pytest.approx(191.661373982992, rel=1e-12)
    designs = fu.designs
    fresh = [
        designs.binary("p"),
        designs.counts("rate", exposure=2),
        designs.normal("z", "p", sd=[3, 1]),
    ]
    assert stored["designs"] == fresh
    values = [psa.evsi(n=30, design=design) for design in stored["designs"]]
    assert values == pytest.approx([55.5458, 38.6933, 54.6365], rel=0.02)
    assert (stored["study"].best_n, round(stored["study"].best_enbs)) == (80, 52000)
    assert stored["check"].consistent


def test_pickles_of_format_3():
    """Written by commit 8e36d2f, which gave these values."""
    stored = pickle.loads((DATA / "format3.pickle").read_bytes())
    for each in (stored, pickle.loads(pickle.dumps(stored))):
        psa, normal = each["psa"], each["normal"]
        assert psa.evpi(2e4) == pytest.approx(1171.3081965416247, rel=1e-12)
        assert psa.evppi("rr_drug", 2e4) == pytest.approx(345.135, rel=0.02)
        assert (psa.shape, psa.costs.shape, list(psa.params["kind"][:2])) == (
            (),
            (240, 3),
            ["x", "y"],
        )
        assert normal.evppi("rr_drug", 2e4, return_se=True) == pytest.approx(
            (305.93607549485, 87.2632720948)
        )
        assert each["adjusted"].evsi(2e4, 50) == pytest.approx(25.00609448732604, rel=1e-12)
        assert each["pooled"].evsi(2e4, 50) == pytest.approx(24.651128129831235, rel=1e-12)
        assert each["given"].evpi(2e4) == pytest.approx(797.8845608028654, rel=1e-12)
        assert each["design"] == fu.designs.binary("risk", "rr_surgery", sizes=[1, 2])
        assert (each["study"].best_n, round(each["study"].best_enbs)) == (80, 250892)
        assert each["check"].gap == pytest.approx([117.38028271, 59.94307716])
    fresh = fu.PSA(
        psa.costs[:100],
        psa.effects[:100],
        {k: x[:100] for k, x in psa.params.items()},
        psa.strategies,
    )
    assert fu.NormalModel.merge([normal, fresh.normal()]).draws == 340


# For the last scenario of each: the EVPI, its standard error, and an EVPPI.
FORMAT_4 = {
    "psa": [1171.308196542, 110.400509593, 636.258265025],
    "sweep": [1479.805210253, 119.564051927, 873.989639134],
    "named": [1479.805210253, 119.564051927, 873.989639134],
    "normal_sweep": [1592.249910762, 109.855735906, 911.122184495],
    "merged": [1336.242755782, 103.567861695, 743.388670454],
    "replicates": [1366.126872204, 148.15754933, 811.997721485],
    "merged_replicates": [1335.413855481, 88.954681514, 775.419864753],
    "replicate_sweep": [1576.312305746, 96.514806855, 868.88591427],
    "pooled": [1338.258466399, 84.917324371, 774.629002699],
}


@pytest.mark.filterwarnings("ignore::fastunli.FastunliWarning")
@pytest.mark.parametrize("name", FORMAT_4)
def test_models_of_format_4(name):
    """Written by commit 08043e1, which gave these values."""
    model = pickle.loads((DATA / "format4.pickle").read_bytes())[name]
    for each in (model, pickle.loads(pickle.dumps(model))):
        found = [
            np.ravel(x)[-1]
            for x in (*each.evpi(2e4, return_se=True), each.evppi("rr_surgery", 2e4))
        ]
        assert found[:2] == pytest.approx(FORMAT_4[name][:2], rel=1e-9)
        assert found[2] == pytest.approx(
            FORMAT_4[name][2], rel=0.02 if isinstance(each, fu.PSA) else 1e-9
        )


def test_the_rest_of_format_4():
    stored = pickle.loads((DATA / "format4.pickle").read_bytes())
    assert stored["function"] is fu.bvn_cdf_grad
    assert stored["designs"] == [
        fu.designs.binary("risk", sizes=2),
        fu.designs.counts("rate", exposure=2),
        fu.designs.normal("z", sd=3, log=True),
    ]
    assert stored["named"].sel(price=4500).evpi(2e4) == pytest.approx(stored["psa"].evpi(2e4))
    assert stored["check"].gap == pytest.approx(stored["sweep"].check_normality(2e4).gap)
    assert_array_equal(stored["study"].best_n, stored["study"].n[stored["study"].enbs.argmax(-1)])
    fresh = fu.example_psa(50, 9)
    runs = fresh.costs[:, None] + np.random.default_rng(0).normal(0, 900, (50, 2, 3))
    part = fu.NormalModel.from_replicates(
        runs, fresh.effects[:, None], fresh.params, fresh.strategies
    )
    assert fu.NormalModel.merge([stored["merged_replicates"], part]).draws == 530
    assert fu.NormalModel.merge([stored["merged"], fresh.normal()]).draws == 390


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


def test_symbols_of_format_2():
    given, result = np.array([0.1, 2]), np.empty(1)
    call("unli1d_single_scalar", given.ctypes.data, result.ctypes.data)
    assert result[0] == fu.unli1d(*given, dtype=np.float32)
    for name, size in (("few_strategies", 3), ("many_strategies", 5)):
        mean, shares = np.linspace(0, 1, size), np.empty(size)
        cov = np.minimum.outer(mean + 1, mean + 1)
        problem = mean.ctypes.data, size, cov.ctypes.data, size * size, size, 1, 1
        assert call(name, *problem, result.ctypes.data, 0) == 1
        assert call(name, *problem, 0, shares.ctypes.data) == 1
        assert_array_equal([*result, *shares], [fu.evpi(mean, cov), *fu.prob_best(mean, cov)])


def test_symbols_of_format_3():
    mean, sd, result, shares = np.linspace(0, 1, 5), np.linspace(1, 2, 5), np.empty(1), np.empty(5)
    problem = mean.ctypes.data, 5, sd.ctypes.data, 5, 5, 1, 0
    assert call("arms", *problem, result.ctypes.data, 0) == 1
    assert call("arms", *problem, 0, shares.ctypes.data) == 1
    assert_array_equal([*result, *shares], [fu.evpi(mean, sd=sd), *fu.prob_best(mean, sd=sd)])


def test_modules_that_cached_callers_import():
    for name in ("_jit.broadcast", "_elementwise.overloads", "_stacks.compiled"):
        assert importlib.util.find_spec(f"fastunli.{name}")
