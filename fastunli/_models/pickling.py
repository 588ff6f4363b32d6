"""Turn a model's state into the plain data of its pickle, and back.

The keys are part of the format, as are the fields of `Source` and `Noise`; see `_pickling.py`.
"""

from .._draws.tables import Store
from .._draws.variables import Variables
from .._migrations import State
from .._pickling import plain_array, restored_array
from .._replicates.noise import Noise
from .._sweeps.scenarios import Scenarios
from .normal.origins import GaussianMoments, Origin, Patients, Pooled, Replicates, Sample, Source
from .sample.state import SampleModel
from .state import ModelState


def _plain_model(model: ModelState) -> State:
    return {
        "strategies": model.variables.strategies,
        "parameters": model.variables.parameters,
        "has_costs": model.variables.has_costs,
        "labels": model.variables.labels,
        "shape": model.scenarios.shape,
        "grid": plain_array(model.scenarios.grid),
        "mean": model.mean,
    }


def _restored_model(plain: State) -> tuple[Variables, Scenarios]:
    names = plain["strategies"], plain["parameters"]
    variables = Variables(*names, plain["has_costs"], plain["labels"])
    return variables, Scenarios(plain["shape"], restored_array(plain["grid"]))


def plain_psa(state: SampleModel) -> State:
    draws = {"data": state.store.data, "groups": state.store.groups, "categories": state.categories}
    return _plain_model(state) | draws | ({"noise": state.noise._asdict()} if state.noise else {})


def restored_psa(plain: State) -> SampleModel:
    store = Store(plain["data"], plain["groups"], plain["shape"])
    noise = Noise(**plain["noise"]) if "noise" in plain else None
    return SampleModel(*_restored_model(plain), plain["mean"], store, plain["categories"], noise)


def plain_normal_model(state: GaussianMoments) -> State:
    return _plain_model(state) | {"cov": state.cov, "origin": _plain_origin(state.origin)}


def restored_normal_model(plain: State) -> GaussianMoments:
    origin = _restored_origin(plain["origin"])
    return GaussianMoments(*_restored_model(plain), plain["mean"], plain["cov"], origin)


def _plain_origin(origin: Origin) -> State:
    if isinstance(origin, Patients):
        return {"kind": "trial", "observation": origin.observation}
    if isinstance(origin, Pooled):
        parts = [plain_normal_model(part) for part in origin.parts]
        return {"kind": "pooled", "parts": parts, "observation": origin.observation}
    if not isinstance(origin, Sample):
        return {"kind": "given"}
    sources = [source._asdict() for source in origin.sources()]
    plain = {"kind": "draws", "draws": origin.draws, "residue": origin.residue, "sources": sources}
    if not isinstance(origin, Replicates):
        return plain
    return plain | {
        "kind": "replicates",
        "between": origin.between,
        "noise": origin.noise,
        "freedom": origin.freedom,
    }


def _restored_origin(plain: State) -> Origin:
    if plain["kind"] == "given":
        return Origin()
    if plain["kind"] == "trial":
        return Patients(plain["observation"])
    if plain["kind"] == "pooled":
        parts = [restored_normal_model(part) for part in plain["parts"]]
        return Pooled(parts, plain["observation"])
    sources = [Source(**source) for source in plain["sources"]]
    if plain["kind"] == "draws":
        return Sample(plain["draws"], plain["residue"], [*sources])
    noise = plain["between"], plain["noise"], plain["freedom"]
    return Replicates(plain["draws"], plain["residue"], [*sources], *noise)
