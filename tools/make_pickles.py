"""Write one of everything that users may pickle: python -m tools.make_pickles PATH.

Each model is stored beside the answers that it gave, for later releases to match. Run this on the
oldest dependencies, whose pickles the newer ones open.
"""

import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import fastunli as fu

WTP = [1e4, 2e4]


def answers(model: Any) -> dict[str, np.ndarray]:
    """Ask a model some questions whose answers, between them, depend on all that it holds."""
    wtp = WTP if "costs and effects" in repr(model) else None
    found = {"evpi": model.evpi(wtp, return_se=True), "ceac": model.ceac(wtp)}
    found["evsi"] = model.evsi(wtp, 50, n0=100)
    if model.parameters:
        found["evppi"] = model.evppi(model.parameters[0], wtp, return_se=True)
    elif model.draws is None and model.strategies == ("control", "treated"):
        found["another trial"] = model.evsi(wtp, 50)
    return {question: np.asarray(answer) for question, answer in found.items()}


def _samples() -> dict[str, Any]:
    psa = fu.example_psa(200)
    params = {name: psa.params[name] for name in ("rr_surgery", "risk")}
    kinds = {"site": ["north", "south"] * 100, "dose": pd.Categorical([10, 2, 5, 2] * 50)}
    costs = psa.costs + np.array([0, 500.0])[:, None, None] * [0, 1, 0]
    dims = ["draw", "strategy"]
    names = {"strategy": list(psa.strategies)}
    effects = xr.DataArray(psa.effects, names, dims)
    price = {"price": [4000, 4500], "brand": ("price", ["generic", "branded"])}
    named = xr.DataArray(costs, names | price, ["price", *dims])
    stacked = named.expand_dims(group=["older"]).stack(case=["group", "price"])
    return {
        "psa": fu.PSA(psa.costs, psa.effects, params, psa.strategies),
        "categories": fu.PSA(psa.costs, psa.effects, params | kinds),
        "net_benefit": fu.PSA.from_net_benefit(2e4 * psa.effects - psa.costs, params),
        "of_dataarrays": fu.PSA(named[0], effects, params),
        "sweep": fu.PSA(costs, psa.effects, params),
        "named": fu.PSA(named, effects, params),
        "stacked": fu.PSA(stacked, effects),
    }


def _replicates(
    seed: int, scenarios: tuple[int, ...], *, with_params: bool, model: Any = fu.NormalModel
) -> Any:
    psa, rng = fu.example_psa(200, seed), np.random.default_rng(seed)
    runs = psa.costs[:, None] + rng.normal(0, 900, (*scenarios, 200, 3, 3))
    params = psa.params if with_params else None
    return model.from_replicates(runs, psa.effects[:, None], params, psa.strategies)


def _trial(seed: int) -> Any:
    rng, arm = np.random.default_rng(seed), np.repeat(["control", "treated"], 40)
    costs, effects = rng.normal(1000, 300, 80), rng.normal(0.7, 0.1, 80)
    return fu.NormalModel.from_trial(costs, effects, arm, covariates={"age": rng.random(80)})


def models() -> dict[str, Any]:
    """Make a model by every constructor, as one scenario and as a sweep."""
    samples, model = _samples(), fu.NormalModel
    normal = {f"normal_{name}": psa.normal() for name, psa in samples.items()}
    batches = [fu.example_psa(120, seed) for seed in (1, 2)]
    parts = [model.from_draws(x.costs, x.effects, x.params, x.strategies) for x in batches]
    replicates = [_replicates(seed, (), with_params=True) for seed in (3, 4)]
    mean = pd.Series([0.0, 1, 3], list("ABC"))
    others = {
        "given": model([0, 1000, 0, 0.05], np.diag([0, 0, 0, 0.01]), ["Usual", "Drug"]),
        "labelled": model(mean, np.diag([0.5, 1, 2]), net_benefit=True),
        "given_sweep": model([[0, 0], [0, 1]], np.eye(2), net_benefit=True),
        "from_draws": parts[0],
        "merged": model.merge(parts),
        "pooled": model.pool(parts),
        "trial": _trial(5),
        "pooled_trials": model.pool([_trial(5), _trial(6)]),
        "replicates": replicates[0],
        "merged_replicates": model.merge(replicates),
        "pooled_replicates": model.pool(replicates),
        "replicate_sweep": _replicates(7, (2,), with_params=False),
        "psa_of_replicates": _replicates(8, (2,), with_params=False, model=fu.PSA),
    }
    return samples | normal | others


def results(models: dict[str, Any]) -> dict[str, Any]:
    """Make each result that is more than arrays and tables."""
    study = {"n": [50, 200, 800], "n0": 100, "population": 1e4, "cost_per_observation": 5000}
    found = {"params": models["categories"].params}
    for name in ("psa", "sweep", "named"):
        found[f"study_{name}"] = models[name].study_size(2e4, **study)
        found[f"check_{name}"] = models[name].check_normality(WTP)
    return found


def everything() -> dict[str, Any]:
    made = models()
    designs = [
        fu.designs.binary("risk", "rr_surgery", sizes=[1, 2]),
        fu.designs.counts("rate", exposure=2),
        fu.designs.normal("a", "b", sd=[3, 1], log=True, sizes=0.8),
    ]
    public = {name: getattr(fu, name) for name in fu.__all__}
    return {
        "models": made,
        "answers": {name: answers(model) for name, model in made.items()},
        "results": results(made),
        "designs": designs,
        "callables": {name: x for name, x in public.items() if callable(x)},
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", fu.FastunliWarning)
    Path(sys.argv[1]).write_bytes(pickle.dumps(everything()))
