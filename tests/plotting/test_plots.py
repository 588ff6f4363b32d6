"""What the plots draw."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import fastunli as fu

WTP = np.linspace(0, 50_000, 26)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_evpi_curves_are_drawn_in_order(ax):
    psa = fu.example_psa()
    assert fu.plot.evpi(psa, WTP[::-1], normal=True, ax=ax) is ax
    assert_array_equal(
        [line.get_ydata() for line in ax.lines], [psa.evpi(WTP), psa.normal().evpi(WTP)]
    )
    assert len(ax.collections) == 1
    ax.figure.draw_without_rendering()
    assert "20k" in [label.get_text() for label in ax.get_xticklabels()]


def test_the_frontier_breaks_where_the_best_strategy_changes(ax):
    model = fu.example_psa().normal()
    frontier = fu.plot.ceac(model, WTP, ax=ax).lines[0].get_ydata()
    assert np.isnan(frontier).sum() == 2
    assert_array_equal(frontier[~np.isnan(frontier)], model.ceaf(WTP))


@pytest.mark.parametrize("wtp", [WTP, 20_000])
@pytest.mark.parametrize("draw", [fu.plot.ceac, fu.plot.expected_loss])
def test_names_stay_text(ax, draw, wtp):
    names = [r"$\broken$", "_hidden", "$5 or $6"]
    draw(fu.PSA(*np.random.default_rng(0).random((2, 9, 3)), strategies=names), wtp, ax=ax)
    ax.figure.draw_without_rendering()
    labels = ax.get_legend().get_texts() if np.ndim(wtp) else ax.get_yticklabels()
    assert [label.get_text() for label in labels[:3]] == names


def test_research_plots(ax):
    model = fu.example_psa().normal()
    bars = fu.plot.evppi(model, 2e4, top=3, ax=ax).patches
    assert [bar.get_width() for bar in bars] == list(model.rank_parameters(2e4)["evppi"][:3])
    ax.clear()
    curve, limit = fu.plot.evsi(model, 2e4, [100, 10], 50, ax=ax).lines
    assert_array_equal(curve.get_ydata(), model.evsi(2e4, [10, 100], 50))
    assert limit.get_ydata()[0] == pytest.approx(model.evpi(2e4))
    study = model.study_size(2e4, [10, 100], 50, population=1, fixed_cost=1e6)
    assert fu.plot.enbs(study, ax=ax).get_legend().get_texts()[-1].get_text() == "Best: no study"


@pytest.mark.filterwarnings("ignore::fastunli.AccuracyWarning")
@pytest.mark.parametrize(
    "draw",
    [
        lambda x, wtp, n: fu.plot.evppi(x, wtp),
        lambda x, wtp, n: fu.plot.ceac(x, wtp),
        lambda x, wtp, n: fu.plot.evsi(x, wtp, n, 50),
        lambda x, wtp, n: fu.plot.enbs(x.study_size(wtp, n, 50, population=100, fixed_cost=10)),
    ],
)
@pytest.mark.parametrize("wtp", [[2e4], [3e4, 2e4]])
def test_a_value_that_is_given_twice_is_drawn_once(draw, wtp):
    def shown(times):
        ax = draw(fu.example_psa(300).normal(), wtp * times, [100, 10, 40] * times)
        lines = [x.get_xydata().tolist() for x in ax.lines]
        return ax.get_title(), str(lines), [x.get_width() for x in ax.patches]

    assert shown(2) == shown(1)


def test_the_plane_marks_each_mean():
    psa = fu.example_psa(300)
    table = psa.icers()
    expected = np.column_stack([table[k] - table[k][1] for k in ("effect", "cost")])
    for model in (psa, psa.normal()):
        ax = fu.plot.plane(model, 2e4, reference="Drug")
        np.testing.assert_allclose([x.get_xydata()[0] for x in ax.lines[1:6:2]], expected)
        said = [x.get_text() for x in ax.get_legend().get_texts()]
        assert ("Ellipses hold 95%" in said) == (model is not psa)
    with pytest.raises(ValueError, match="no strategy 'Pill'"):
        fu.plot.plane(psa, reference="Pill")


def test_the_fit_shows_draws_and_curves_or_residuals():
    psa = fu.example_psa(500)
    fitted = psa.fitted("rr_drug", 2e4)
    ax = fu.plot.fit(psa, "rr_drug", 2e4)
    assert ax.get_ylabel() == f"Net benefit over {psa.strategies[psa.best(2e4)]}"
    assert np.allclose(
        np.sort(ax.lines[1].get_ydata()), np.sort(fitted[:, 0] - fitted[:, psa.best(2e4)])
    )
    ax = fu.plot.fit(psa, psa.parameters, 2e4)
    x, y = ax.lines[0].get_data()
    assert (ax.get_ylabel(), y.std() < 0.05 * x.std()) == ("Residual", True)
    coded = fu.PSA.from_net_benefit(fitted, {"kind": ["$a", "b"] * 250})
    assert [x.get_text() for x in fu.plot.fit(coded, "kind").get_xticklabels()] == ["$a", "b"]
    with pytest.raises(TypeError, match="only a PSA"):
        fu.plot.fit(psa.normal(), "risk", 2e4)


def price_sweep(prices):
    psa = fu.example_psa(500)
    costs = psa.costs + np.multiply.outer(prices, [[0, 0, 1]])
    return fu.PSA(costs, psa.effects, psa.params, psa.strategies)


def test_a_sweep_is_mapped_in_the_order_of_its_scale(ax):
    prices = np.array([3000, -2000, 0, 500])
    sweep, order = price_sweep(prices), np.argsort(prices)
    fu.plot.evpi(sweep, WTP[::-1], scenarios=prices, ax=ax)
    assert_array_equal(ax.collections[0].get_array(), sweep.evpi(WTP)[order])
    ax.clear()
    fu.plot.best(sweep.normal(), WTP, scenarios=["a", "$b", "c", "d"], ax=ax)
    assert_array_equal(ax.collections[0].get_array(), sweep.best(WTP))
    assert [x.get_text() for x in ax.get_yticklabels()] == ["a", "$b", "c", "d"]
    ax.clear()
    fu.plot.evpi(sweep, 2e4, scenarios=prices, ax=ax)
    assert_array_equal(ax.lines[0].get_data(), [prices[order], sweep.evpi(2e4)[order]])


def key_of(ax):
    return [x.get_text() for x in ax.get_legend().get_texts()]


def test_a_map_stops_at_what_was_computed_and_has_its_borders_at_the_thresholds(ax):
    prices, wtp = [-4000, 300, 5000], [5e3, 2e4, 4e4]
    fu.plot.evpi(price_sweep(np.array(prices)), wtp, scenarios=prices, ax=ax)
    assert (ax.get_xlim(), ax.get_ylim()) == ((5e3, 4e4), (-4000, 5000))
    borders = ax.collections[1:]
    assert len(key_of(ax)) == len(borders) + 1 == 4
    for border, name in zip(borders, key_of(ax), strict=False):
        x, y = np.vstack([x.vertices for x in border.get_paths()])[::20].T
        pair = [fu.example_psa().strategies.index(x) for x in name.split(" = ")]
        gains = price_sweep(y).expected_net_benefit(x)[range(len(x)), range(len(x))]
        assert (gains.max(axis=1)[:, None] - gains[:, pair] < 0.01).all()


def test_a_strategy_that_wins_only_between_points_is_painted(ax):
    sweep = fu.NormalModel([[1, 0.6, 0], [0, 0.6, 1]], np.eye(3), [*"ABC"], net_benefit=True)
    fu.plot.best(sweep, scenarios=[0, 10], ax=ax)
    assert key_of(ax) == ["A", "B", "C", "Computed"]
    heights = ax.collections[2].get_paths()[0].vertices[:, 1]
    assert [heights.min(), heights.max()] == pytest.approx([4, 6])


def test_two_axes_of_scenarios_at_one_wtp(ax):
    ours, theirs, psa = np.array([0, 3000, 900]), np.array([2000, 0]), fu.example_psa(500)
    costs = psa.costs - ours[:, None, None, None] * [0, 1, 0] - theirs[:, None, None] * [0, 0, 1]
    sweep = fu.PSA(costs, psa.effects)
    for given in ((ours, theirs), {"scenario_1": theirs, "scenario_0": ours}):
        ax.clear()
        fu.plot.best(sweep, 2e4, scenarios=given, ax=ax)
        assert_array_equal(ax.collections[0].get_array(), sweep.best(2e4)[[0, 2, 1], ::-1])
        assert (ax.get_xlim(), ax.get_ylim()) == ((0, 2000), (0, 3000))
    with pytest.raises(ValueError, match="a pair"):
        fu.plot.best(sweep, 2e4, scenarios=ours)


def test_winners_among_many_strategies_have_the_most_distinct_colours(ax):
    means = np.zeros((3, 20))
    means[range(3), [11, 12, 13]] = 1
    fu.plot.best(fu.NormalModel(means, np.eye(20), net_benefit=True), scenarios=[*"abc"], ax=ax)
    colours = np.array([x.get_facecolor() for x in ax.get_legend().get_patches()])
    assert key_of(ax) == ["11", "12", "13"]
    assert np.linalg.norm(colours - np.roll(colours, 1, axis=0), axis=1).min() > 0.25


@pytest.mark.parametrize(
    "draw",
    [
        lambda x: fu.plot.plane(x),
        lambda x: fu.plot.ceac(x, WTP),
        lambda x: fu.plot.expected_loss(x, WTP),
        lambda x: fu.plot.evppi(x, 2e4),
        lambda x: fu.plot.fit(x, "risk", 2e4),
        lambda x: fu.plot.evsi(x, 2e4, [10], 50),
        lambda x: fu.plot.enbs(x.normal().study_size(2e4, [10], 50, population=1)),
        lambda x: fu.plot.best(x[None], WTP),
    ],
)
def test_what_shows_no_sweep_says_how_to_pick_a_scenario(draw):
    with pytest.raises(ValueError, match=r"sweep\[(:, )?0\]"):
        draw(price_sweep([0, 1]))


@pytest.mark.parametrize("name", ["ceac", "evpi", "expected_loss"])
@pytest.mark.parametrize("wtp", [range(0, 50_001, 5000), np.uint16([30_000, 0, 9000]), [20_000]])
def test_an_integer_grid_is_drawn_as_one_of_floats(name, wtp):
    from matplotlib.figure import Figure

    psa = fu.example_psa(300)
    for model in (psa, psa.normal()):
        axes = Figure().subplots(2)
        for ax, grid in zip(axes, (wtp, np.array(wtp, float)), strict=True):
            getattr(fu.plot, name)(model, grid, ax=ax)
        drawn = (
            [*(x.get_xydata() for x in ax.lines), *(x.get_bbox().bounds for x in ax.patches)]
            for ax in axes
        )
        assert axes[0].has_data()
        np.testing.assert_equal(*drawn)
