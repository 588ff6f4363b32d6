"""Plot a `PSA` or a `NormalModel`. These functions need the ``plot`` extra.

Each function draws on the axes it is given, or on new ones, and returns them. With a single
WTP value, or with net benefits, curves become bars. `evpi` and `best` can show a sweep; the
others show one scenario.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Set, ValuesView
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import alignment, opening, rule
from ._arrays.array import Array, is_missing
from ._arrays.checks import counted
from ._arrays.parsing import group_of, listed
from ._models.decision import Decision, estimators_of, state_of
from ._models.psa import PSA
from ._models.sample.state import SampleModel
from ._plotting import drawing, sweeps
from ._research.sample_size import StudySize

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "best",
    "ceac",
    "enbs",
    "evpi",
    "evppi",
    "evsi",
    "expected_loss",
    "fit",
    "plane",
    "tornado",
]


def plane(
    model: Decision, wtp: float | None = None, *, reference: Any = None, ax: Axes | None = None
) -> Axes:
    """Plot the cost-effectiveness plane, with the means and the efficient frontier.

    A `PSA` shows some of its draws, and a `NormalModel` the ellipses that hold 95%.

    Parameters
    ----------
    model : PSA or NormalModel
    wtp : float, optional
        Draw the line of this willingness to pay.
    reference : name, optional
        The strategy that the increments are over. By default, the cheapest.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> fu.plot.plane(fu.example_psa(), 20_000).get_ylabel()
    'Cost over Usual care'
    """
    state_of(model).scenarios.require_single("the plane")
    table = model.icers()
    reference = table["strategy"][0] if reference is None else reference
    if reference not in model.strategies:
        raise ValueError(f"there is no strategy {reference!r}; choose from {model.strategies}")
    if np.ndim(wtp):  # type: ignore[arg-type]
        raise ValueError("the plane shows one wtp, not several")
    state = state_of(model)
    points, are_outlines = estimators_of(state).clouds(state, model.strategies.index(reference))
    return drawing.plane(table, model.strategies, reference, points, are_outlines, wtp, ax)


def evpi(
    model: Decision,
    wtp: ArrayLike | None = None,
    *,
    scenarios: Any = None,
    normal: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the EVPI; for a `PSA`, the sample's with its 95% error band, and the normal one.

    A sweep gives a map of its `evpi` over scenarios and WTP, with a line wherever the best strategy
    changes. At one WTP value, one axis of scenarios gives a curve, and two give a map.

    Parameters
    ----------
    model : PSA or NormalModel
    wtp : array_like
        Omit it for net benefits.
    scenarios : sequence, optional
        What each scenario of a sweep stands for, such as its price; for two axes, a pair of
        those. By default, the sweep's coordinates, or else its positions.
    normal : bool, optional
        Whether a `PSA` shows its normal EVPI. By default it does, unless `check_normality` rejects.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> fu.plot.evpi(fu.example_psa(), np.linspace(0, 50_000, 101)).get_title()
    'EVPI, WTP 0 to 50,000'
    """
    if not model.shape and scenarios is None:
        grid = _ordered(wtp)
        if not isinstance(model, PSA):
            normal = True
        elif normal is None:
            normal = model.check_normality(grid).consistent is not False
        return drawing.evpi(model.summary(grid, normal=normal), ax, normal=normal)
    sweep = _sweep(model, wtp, scenarios)
    return sweeps.evpi(sweep, np.asarray(model.evpi(sweep.wtp)).reshape(len(model), -1), ax)


def best(
    model: Decision, wtp: ArrayLike | None = None, *, scenarios: Any = None, ax: Axes | None = None
) -> Axes:
    """Map the strategy with the largest expected net benefit, over a sweep's scenarios and WTP.

    The borders are at the `thresholds`, between the scenarios that were computed.

    Parameters
    ----------
    model : PSA or NormalModel
        A sweep with one axis of scenarios; or with two, at one WTP.
    wtp, scenarios, ax
        As for `evpi`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> psa, prices = fu.example_psa(), np.linspace(0, 4000, 21)
    >>> sweep = fu.PSA(psa.costs + prices[:, None, None] * [0, 0, 1], psa.effects)
    >>> fu.plot.best(sweep, np.linspace(0, 50_000, 51), scenarios=prices).get_title()
    'Best strategy, WTP 0 to 50,000'
    """
    return sweeps.best(_sweep(model, wtp, scenarios), ax)


def _sweep(model: Decision, wtp: ArrayLike | None, scenarios: Any) -> sweeps.Sweep:
    depth = len(model.shape)
    if isinstance(scenarios, Iterator | Set | ValuesView):
        scenarios = tuple(scenarios)
    if depth == 2 and isinstance(scenarios, Mapping):
        scenarios = _by_dimension(model, scenarios)
    each = [scenarios] * max(depth, 1) if depth != 2 or scenarios is None else scenarios
    titles = ["scenarios"] if depth < 2 else [f"scenarios[{i}]" for i in range(depth)]
    if depth == 2 and not (isinstance(each, list | tuple) and len(each) == 2):
        raise ValueError("this sweep has two axes, so scenarios must be a pair: one list for each")
    wtp, *given = opening.optional({"wtp": wtp, **dict(zip(titles, each, strict=True))})
    if (flat := state_of(model).read_wtp(wtp)[0]).ndim > 1:
        raise ValueError("a map tries each wtp in every scenario, so pass their plain values")
    flat = np.unique(flat)
    if depth != 1 and (depth != 2 or len(flat) > 1):
        advice = f"; pick an axis, as in sweep[:{', 0' * (depth - 1)}]" * bool(depth)
        raise ValueError(
            "this plot shows a sweep with one axis of scenarios, or with two at one wtp, and not "
            f"shape {model.shape}{advice}"
        )
    axes = [
        _axis(model, *x) for x in zip(state_of(model).scenarios.axes(), each, given, strict=True)
    ]
    if not (expected := state_of(model).expected(flat)).size:
        raise ValueError("there is nothing to plot: it takes a scenario and a WTP value")
    expected = expected.reshape(len(model), -1, len(model.strategies))
    return sweeps.Sweep.of(axes, None if wtp is None else flat, model.strategies, expected)


def _by_dimension(model: Decision, scenarios: Mapping[Any, Any]) -> list[Any]:
    names = list(state_of(model).scenarios.axes())
    if unknown := [x for x in scenarios if x not in names]:
        raise ValueError(f"scenarios has the key {unknown[0]!r}, and the sweep's axes are {names}")
    return [scenarios.get(x) for x in names]


def _axis(model: Decision, name: Any, written: Any, given: Array | None) -> tuple[str, list[Any]]:
    """Title and label one axis of scenarios."""
    labels = state_of(model).scenarios.axes()[name]
    dimensions = state_of(model).scenarios.dimensions
    if given is None:
        return str(name), list(labels)
    listed("scenarios", written if isinstance(written, str) else given.values, len(labels))
    if is_missing(given.values).any():
        raise ValueError("scenarios has missing values; each scenario needs a label")
    if (owners := alignment.owners(given.axes[0], dimensions)) and name not in owners:
        raise ValueError(f"the scenarios given for {name!r} are labelled by {owners[0]!r}")
    known = dimensions[name].axis.labels if dimensions else None
    order = rule.align("scenario", {"the sweep": known, "scenarios": given.labels()})
    return str(given.name or name), list(given.values[order["scenarios"]])


def ceac(model: Decision, wtp: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the acceptability curves, with the frontier beneath them.

    Parameters
    ----------
    model : PSA or NormalModel
    wtp : array_like
        Omit it for net benefits.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> fu.plot.ceac(fu.example_psa(), np.linspace(0, 50_000, 101)).get_ylabel()
    'Probability of being best'
    """
    state_of(model).scenarios.require_single("a plot of acceptability")
    ax = drawing.new_axes(ax)
    grid = _ordered(wtp)
    label = "Probability of being best"
    shares = np.atleast_2d(model.ceac(grid))
    drawing.titled(ax, "Acceptability", grid)
    if grid is None or len(grid) == 1:
        return drawing.bars(ax, model.strategies, shares[0], label)
    best = model.best(grid)
    # The frontier jumps where the best strategy changes.
    jumps = np.flatnonzero(np.diff(best)) + 1
    x, y = (np.insert(z, jumps, np.nan) for z in (grid, shares[np.arange(len(grid)), best]))
    frontier = ax.plot(x, y, color="0.82", linewidth=7, marker="o", markersize=6)
    winners = np.append(best, shares.argmax(axis=1))
    handles, names = drawing.named_lines(ax, grid, shares.T, model.strategies, winners)
    drawing.finish(ax, drawing.WTP, label, handles + frontier, [*names, "Frontier"])
    ax.set_ylim(-0.02, 1.02)
    return ax


def expected_loss(model: Decision, wtp: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot each strategy's expected loss. The lowest of the curves is the EVPI.

    Parameters
    ----------
    model : PSA or NormalModel
    wtp : array_like
        Omit it for net benefits.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> len(fu.plot.expected_loss(fu.example_psa(), [0, 20_000, 40_000]).lines)
    3
    """
    state_of(model).scenarios.require_single("a plot of expected loss")
    ax = drawing.new_axes(ax)
    grid = _ordered(wtp)
    label = "Expected loss"
    drawing.titled(ax, "Expected loss", grid)
    losses = np.atleast_2d(model.expected_loss(grid))
    if grid is None or len(grid) == 1:
        return drawing.bars(ax, model.strategies, losses[0], label)
    keys = drawing.named_lines(ax, grid, losses.T, model.strategies, losses.argmin(axis=1))
    return drawing.finish(ax, drawing.WTP, label, *keys)


def evppi(
    model: Decision,
    wtp: ArrayLike | None = None,
    *,
    groups: Any = None,
    top: int = 15,
    ax: Axes | None = None,
) -> Axes:
    """Plot each parameter's EVPPI: as bars with 95% errors at one WTP, or as curves over several.

    Parameters
    ----------
    model : PSA or NormalModel
    wtp, groups
        As for `rank_parameters`.
    top : int, default 15
        How many parameters to show.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> fu.plot.evppi(fu.example_psa(), 20_000).get_yticklabels()[0].get_text()
    'rr_surgery'
    """
    state_of(model).scenarios.require_single("a plot of the ranking")
    table = model.rank_parameters(_ordered(wtp), groups=groups)
    return drawing.ranking(table, counted("top", top), ax)


def tornado(
    model: Decision,
    wtp: float | None = None,
    strategy: Any = None,
    comparator: Any = None,
    *,
    top: int = 15,
    ax: Axes | None = None,
) -> Axes:
    """Plot how far each parameter moves the expected net benefit of one comparison, widest first.

    Parameters
    ----------
    model : PSA or NormalModel
    wtp, strategy, comparator
        As for `one_way`, at one WTP.
    top : int, default 15
        How many parameters to show.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> fu.plot.tornado(fu.example_psa(), 20_000, "Drug", "Usual care").get_title()
    'One-way analysis at a WTP of 20,000'
    """
    state_of(model).scenarios.require_single("a tornado")
    if np.size(grid := _ordered(wtp)) != 1:
        raise ValueError("a tornado is plotted at one wtp, not several")
    return drawing.tornado(model.one_way(grid, strategy, comparator), counted("top", top), ax)


def fit(psa: PSA, pars: Any, wtp: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the regression behind an EVPPI, for each strategy's net benefit over the best one's.

    One parameter shows the draws and the fitted curves. A group shows the residuals against the
    fitted values, where a good fit leaves no pattern in their level.

    Parameters
    ----------
    psa : PSA
    pars : name, or sequence of names
    wtp : float
        Omit it for net benefits.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> fu.plot.fit(fu.example_psa(), "rr_surgery", 20_000).get_xlabel()
    'rr_surgery'
    """
    if not isinstance(state := isinstance(psa, PSA) and state_of(psa), SampleModel):
        raise TypeError(f"only a PSA has draws and a fit to show, not a {type(psa).__name__}")
    state_of(psa).scenarios.require_single("a plot of the fit")
    if np.ndim(wtp):  # type: ignore[arg-type]
        raise ValueError("the fit is plotted at one wtp, not several")
    fitted = psa.fitted(pars, wtp).T
    best = psa.best(wtp)
    observed = state.net_benefit(1 if wtp is None else wtp)
    rivals = [i for i in range(len(fitted)) if i != best]
    observed, fitted = (x[rivals] - x[best] for x in (observed, fitted))
    names = [psa.strategies[i] for i in rivals]
    label = f"net benefit over {psa.strategies[best]}"
    group = group_of(pars, psa.parameters)
    if len(group) > 1:
        ax = drawing.residuals(observed, fitted, names, label, ax)
    else:
        values = state.draws.parameters[group[0]]
        categories = state.categories.get(group[0])
        ax = drawing.curves(values, categories, observed, fitted, names, label, ax)
        ax.set_xlabel(str(psa.parameters[group[0]]), parse_math=False)
    return drawing.titled(ax, "Fit" if len(group) == 1 else f"Fit on {len(group)} parameters", wtp)


def evsi(
    model: Decision,
    wtp: ArrayLike | None = None,
    n: Any = None,
    n0: Any = None,
    pars: Any = None,
    *,
    design: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the EVSI against the study size or the WTP, with the limit it rises toward.

    Parameters
    ----------
    model : PSA or NormalModel
    wtp, n, n0, pars, design
        As for the model's `evsi`. Whichever of `wtp` and `n` has more values lies along the
        axis. Up to seven values of the other, evenly picked, give a curve each.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> fu.plot.evsi(fu.example_psa(), 20_000, n=range(0, 500, 20), n0=60).get_xlabel()
    'Study size, n'
    """
    state_of(model).scenarios.require_single("a plot of the EVSI")
    wtp, n, n0 = opening.optional({"wtp": wtp, "n": n, "n0": n0})
    sizes, grid = _ordered(n, "n"), _ordered(wtp)
    values = model.evsi(
        grid, None if n is None else np.append(sizes, np.inf), n0, pars, design=design
    )
    return drawing.evsi(sizes, values, grid, ax)


def enbs(study: StudySize, *, ax: Axes | None = None) -> Axes:
    """Plot the expected net benefit of sampling against the study size, and mark the best size.

    Parameters
    ----------
    study : StudySize
        From `study_size`, for one population and one scenario. Each WTP value gives a curve.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> study = fu.example_psa().study_size(20_000, n=[0, 200, 2000], n0=60, population=5000,
    ...                                     cost_per_observation=5000)
    >>> fu.plot.enbs(study).get_legend().get_texts()[-1].get_text()
    'Best: n = 200'
    """
    table = study.table()
    other_axes = table.keys() - {"wtp", "n", "evsi", "cost", "enbs"}
    if any(len(set(table[name])) > 1 for name in other_axes):
        raise ValueError(
            "the net benefit of sampling is plotted for one population and one scenario, such as "
            "sweep[0]"
        )
    return drawing.enbs(table, ax)


def _ordered(values: Any, title: str = "wtp") -> Any:
    """Return the distinct `values` in rising order, as a curve needs them."""
    if values is None:
        return None
    return np.unique(opening.array(title, values).numbers().astype(float))
