"""Figures with many strategies or many WTP values, and the tornado."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fastunli as fu

WTP = np.linspace(0, 15_000, 51)


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def keys(ax):
    return [x.get_text() for x in ax.get_legend().get_texts()]


def programmes(handicap):
    k, x = np.arange(25), np.random.default_rng(0).normal(size=(500, 1))
    costs = k**2 + handicap * (k % 6 > 0) + 0 * x
    return fu.PSA(costs, 0.004 * k * (1 + 0.2 * x), strategies=[f"Programme {i} of 25" for i in k])


@pytest.mark.parametrize("handicap", [0, 500])
@pytest.mark.parametrize("name", ["ceac", "expected_loss", "plane"])
def test_winners_are_named_and_the_axes_keep_their_room(ax, name, handicap):
    getattr(fu.plot, name)(programmes(handicap), None if name == "plane" else WTP, ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.get_position().width > 0.5
    assert ax.get_legend().get_window_extent().y0 >= 0
    if handicap:
        assert keys(ax)[:6] == [*(f"Programme {i} of 25" for i in range(0, 25, 6)), "20 others"]


def test_the_evppi_is_drawn_against_the_wtp(ax):
    psa = fu.example_psa(1000)
    groups = {"risk": "risk", "effects": ["rr_drug", "rr_surgery"]}
    fu.plot.evppi(psa, [3e4, 1e4, 2e4], groups=groups, ax=ax)
    assert keys(ax) == ["effects", "risk"]
    assert_allclose(ax.lines[1].get_ydata(), psa.evppi("risk", [1e4, 2e4, 3e4]))


def test_the_evsi_is_drawn_against_the_wtp(ax):
    psa = fu.example_psa(1000)
    fu.plot.evsi(psa, WTP, [450, 50], 60, ax=ax)
    assert keys(ax) == ["n = 50", "n = 450", "Perfect information"]
    assert_allclose(ax.lines[1].get_ydata(), psa.evsi(WTP, 450, 60))


@pytest.mark.parametrize(
    ("is_skewed", "normal", "shown"),
    [(False, None, True), (True, None, False), (True, True, True), (False, False, False)],
)
def test_the_normal_curve_shows_unless_it_is_rejected(ax, is_skewed, normal, shown):
    x = np.random.default_rng(0).normal(size=4000)
    psa = fu.PSA(np.c_[0 * x, 1000 * (np.exp(x) if is_skewed else x)], np.c_[0 * x, 0.2 + 0 * x])
    assert ("Normal" in keys(fu.plot.evpi(psa, WTP, normal=normal, ax=ax))) == shown


def test_a_normal_model_always_shows_its_curve(ax):
    assert keys(fu.plot.evpi(fu.example_psa().normal(), WTP, normal=False, ax=ax)) == ["Normal"]


def test_a_tornado_draws_the_table(ax):
    psa = fu.example_psa(1000)
    table = psa.one_way(2e4, "Drug", "Usual care")
    fu.plot.tornado(psa, 2e4, "Drug", "Usual care", top=3, ax=ax)
    ends = [[bar.get_x() + bar.get_width() for bar in side] for side in ax.containers]
    assert_allclose(ends, [table["net_benefit_low"][:3], table["net_benefit_high"][:3]])
    with pytest.raises(ValueError, match="one wtp"):
        fu.plot.tornado(psa, WTP)
