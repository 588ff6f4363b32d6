"""Line up opened means with their covariances or standard deviations. Strategies come last."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from .._labels import matching, rule
from .._labels.axes import Axis
from . import lining
from .array import Array
from .casting import STRATEGY, with_last


def with_covariance(mean: Array, cov: Array) -> tuple[Array, Array, Any]:
    """Put covariances of shape (..., K, K) in the order of means of shape (..., K).

    Also return the grid of their leading axes, as `lining.crossed` does.
    """
    mean = with_last(mean, [STRATEGY])
    if STRATEGY in (axis.dimension for axis in cov.axes[:-2]):
        raise ValueError("the last two dimensions of cov must be the strategies; transpose it")
    (mean, cov), grid = lining.crossed([mean, cov], [1, 2])
    if not mean.shape or cov.shape[-2:] != 2 * mean.shape[-1:]:
        return mean, cov, grid  # the caller refuses the shapes
    _require_own_axis(mean, cov)
    # A covariance's rows and columns are the same variables, so either's labels serve for both.
    sides = rule.labelled({"rows": cov.labels(-2), "columns": cov.labels(-1)})
    either = next(iter(sides.values()), cov.labels(-1))
    given = {f"the {side} of cov": sides.get(side, either) for side in ("rows", "columns")}
    orders = rule.align("variable", {"mean": mean.labels(-1), **given})
    rows, columns = (orders[title] for title in given)
    return mean, cov.taken(-2, rows).taken(-1, columns), grid


def with_each(mean: Array, given: Array) -> tuple[Array, Array, Any]:
    """Do as `with_covariance` does, for standard deviations or slopes of shape (..., K)."""
    mean = with_last(mean, [STRATEGY])
    given = _with_strategies_last(given, mean)
    (mean, given), grid = lining.crossed([mean, given], [1, 1])
    if mean.shape[-1:] == given.shape[-1:] != ():
        _require_own_axis(mean, given)
        mean, given = lining.aligned("strategy", [mean, given], {0: -1, 1: -1})
    return mean, given, grid


def _with_strategies_last(given: Array, mean: Array) -> Array:
    """Move the dimension of the strategies to the end; or add one, if all are the scenarios'."""
    own = [axis.dimension for axis in given.axes]
    *scenarios, strategy = [None, *(axis.dimension for axis in mean.axes)]
    if strategy is None or not own or None in own:
        return with_last(given, [STRATEGY])
    if strategy in own:
        return with_last(given, [strategy])
    if set(own) <= set(scenarios):
        return replace(given, values=given.values[..., None], labelled=(*given.axes, Axis()))
    if not matching.are_the_same(mean.labels(-1), given.labels(-1)):
        raise ValueError(
            f"mean has its strategies along {strategy!r}, which {given.title} lacks; rename the "
            f"dimension of {given.title}, or broadcast it against mean"
        )
    return given


def _require_own_axis(mean: Array, spread: Array) -> None:
    """Refuse a spread whose last axis has the labels of the stack of means."""
    last = spread.axes[-1]
    if not last.is_telling or matching.are_related(last.labels, mean.labels(-1)):
        return
    if any(matching.are_the_same(last.labels, axis.labels) for axis in mean.axes[:-1]):
        raise ValueError(
            f"{spread.title} has the labels of another axis of mean than the one that it pairs "
            "with; transpose one of them, or give both the same axes"
        )


def labelled(result: Any, mean: Array, spread: Array, grid: Any, *, by_strategy: bool) -> Any:
    """Give a result the dimensions and coordinates of lined-up DataArrays, if there were any."""
    names: list[Hashable] = [] if grid is None else list(grid.dims)
    strategy = mean.axes[-1].dimension
    if by_strategy and (names or (strategy is not None and result.ndim == 1)):
        names.append(strategy or STRATEGY)
    return lining.labelled(result, names, [mean, spread]) if names else result
