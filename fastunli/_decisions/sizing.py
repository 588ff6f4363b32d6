"""Weigh a study's value to a population against its cost, at each size."""

import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._elementwise.validation import common_shape
from .._labels.crossing import crossed, named_dimensions
from .._typing import Floats
from .inputs import numbers
from .scenarios import Along, Scenarios
from .study import StudySize, amounts


def study_cost(n: Any, fixed_cost: Any, cost_per_observation: Any) -> Any:
    return (fixed_cost + cost_per_observation * n) * (n > 0)


def weighed(
    evsi: Callable[[Floats], Any], given: Mapping[str, Any], scenarios: Scenarios, wtp: Along
) -> StudySize:
    """Weigh a study at each size.

    `given` has the sizes, the two costs and the population. `evsi` is for one person.
    """
    by_name = {k: x for k, x in given.items() if k != "n" and named_dimensions(x)}
    by_name = by_name if scenarios.grid is not None else {}
    by_position = {k: x for k, x in given.items() if k not in by_name}
    checked = dict(zip(by_position, amounts(by_position), strict=True))
    if (sizes := checked["n"]).ndim > 1 or not sizes.size:
        raise ValueError("n must list the study sizes to try")
    checked["n"] = sizes = sizes.ravel()
    _require_fit(checked, scenarios.shape + wtp.shape + sizes.shape)
    checked |= {k: x.copy(data=numbers(k, x, least=0)) for k, x in by_name.items()}

    values = evsi(np.append(sizes, np.inf))
    values, limit = values[..., :-1], np.asarray(values)[..., -1]
    if scenarios.grid is not None:
        values, checked = _by_dimension(values, checked)
    people = checked["population"]
    cost = study_cost(checked["n"], checked["fixed_cost"], checked["cost_per_observation"])
    wtp_values = None if wtp.labels is None else np.array(wtp.labels, float)
    study = StudySize(sizes, cost, people * values, wtp_values)

    places = scenarios.places.reshape(scenarios.shape + (1,) * len(wtp.shape))
    said: dict[int, str] = {}
    for message, where in edge_caveats(study, np.atleast_1d(people).max(axis=-1) * limit):
        said = dict.fromkeys(np.broadcast_to(places, where.shape)[where].tolist(), message) | said
    scenarios.warn(said.items())
    return study


def _require_fit(given: Mapping[str, Floats], shape: tuple[int, ...]) -> None:
    try:
        common_shape({"the EVSI": shape} | {k: x.shape for k, x in given.items() if x.ndim})
    except ValueError as error:
        column = (-1, *[1] * len(shape))
        raise ValueError(
            f"{error}. The EVSI's axes are any scenarios, then the WTP values, then n. For a study "
            f"with each of several populations or costs, reshape them to {column}"
        ) from None


def _by_dimension(values: Any, given: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Make them all DataArrays, with the dimensions of the EVSI last and any new ones first."""
    xarray, labelled = sys.modules["xarray"], {}
    new = max(x.ndim for x in given.values() if not named_dimensions(x)) - values.ndim
    dims = (*Along("population", (1,) * max(new, 0)).dimensions(), *values.dims)
    for name, x in given.items():
        own = dims[len(dims) - x.ndim :]
        labelled[name] = x if named_dimensions(x) else xarray.DataArray(x, dims=own).squeeze()
    # The sizes bring their dimension even if there is one size.
    labelled["n"] = values["n"].reset_coords(drop=True)
    everything = {"the EVSI": values} | labelled
    lined_up, grid = crossed(everything, dict.fromkeys(everything, 0))
    order = (*(x for x in grid.dims if x not in values.dims), *values.dims)
    spread = {
        name: grid.copy(data=np.broadcast_to(x.to_numpy(), grid.shape)).transpose(*order)
        for name, x in lined_up.items()
    }
    return spread.pop("the EVSI").assign_coords(values.coords), spread


def edge_caveats(study: StudySize, ceiling: Any) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    """Say where the best size may lie outside those tried. No EVSI passes the `ceiling`."""
    sizes, places = np.unique(study.n, return_index=True)
    if len(sizes) < 2:
        return
    enbs, best = np.asarray(study.enbs)[..., places], np.asarray(study.best_n)
    could_repay = ceiling > np.asarray(study.cost)[..., places[-1]]
    rising = (best == 0) & (enbs[..., -1] > enbs[..., -2]) & could_repay
    if (too_large := np.asarray((best == sizes[-1]) | rising)).any():
        yield (
            f"the net benefit of sampling is still rising at n = {sizes[-1]:,.12g}, the largest "
            "size tried, so the best size may be beyond it; try larger sizes",
            too_large,
        )
    if sizes[0] > 1 and (too_small := np.asarray(best == sizes[0])).any():
        yield (
            f"the best size is n = {sizes[0]:,.12g}, the smallest size tried, so a smaller one "
            "may be better; try smaller sizes, from 0",
            too_small,
        )
