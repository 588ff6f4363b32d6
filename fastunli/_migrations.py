"""Open the pickles of formats 1 to 5, by turning them into the plain data of format 6.

Those pickles name private classes in modules that are gone, such as `fastunli._decisions`.
Importing from those gives the public classes, and for the private ones records of their fields.
So nothing here depends on how a model is held today; `_models/pickling.py` knows that.
"""

import collections
import pkgutil
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

State = dict[str, Any]

_FORMER = tuple(
    f"fastunli.{x}." for x in ("_decisions", "_elementwise.pointers", "_files", "_inputs")
)
_MOVED = {
    "Categories": "fastunli._arrays.array:Categories",
    "KnownDesign": "fastunli.designs:KnownDesign",
    "NormalModel": "fastunli:NormalModel",
    "NormalityCheck": "fastunli:NormalityCheck",
    "PSA": "fastunli:PSA",
    "StudySize": "fastunli:StudySize",
    "Trial": "fastunli.designs:KnownDesign",
    "c_function": "fastunli:c_function",
    "discounted_population": "fastunli:discounted_population",
    "evpi": "fastunli:evpi",
    "example_psa": "fastunli:example_psa",
    "prob_best": "fastunli:prob_best",
    "read_psa": "fastunli:read_psa",
    "validation_evpi": "fastunli:validation_evpi",
}
# Records that were pickled by position. A field that a format lacks is empty text.
_TUPLES = {
    "Fit": "variables scenarios mean cov origin",
    "Skew": "terms doubts",
    "Source": "draws skewed categories caveat slip",
    "Store": "data groups shape",
    "Variables": "strategies parameters has_costs labels",
}
# Records that were pickled by name, each with the word that format 6 has for its kind.
_OBJECTS = {
    "Binary": "binary",
    "Counts": "counts",
    "Normal": "normal",
    "Origin": "given",
    "Patients": "trial",
    "Pooled": "pooled",
    "Replicates": "replicates",
    "Sample": "draws",
    "Scenarios": "scenarios",
}


def _former(name: str) -> Any:
    if name in _MOVED:
        return pkgutil.resolve_name(_MOVED[name])
    if name in _TUPLES:
        return collections.namedtuple(name, _TUPLES[name], defaults=["", ""])
    if name in _OBJECTS:
        return type(name, (), {"kind": _OBJECTS[name]})
    raise AttributeError(f"no release of fastunli pickled {name!r}")


class _Importer:
    """Make up each former module, when `pickle` asks for it."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if f"{name}.".startswith(_FORMER):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _former


def install_importer() -> None:
    sys.meta_path.insert(0, _Importer())


def _model(state: State) -> State:
    scenarios = state.pop("_scenarios", None)  # from format 4 on
    return {
        "strategies": state.pop("strategies"),
        "parameters": state.pop("parameters"),
        "has_costs": state.pop("_has_costs"),
        "labels": state.pop("_labels", ()),
        "shape": scenarios.shape if scenarios else (),
        "grid": scenarios.grid if scenarios else None,
        "mean": state.pop("_mean"),
    }


def _psa(state: State) -> State:
    plain = _model(state)
    del state["draws"]
    plain["categories"] = state.pop("_categories", {})  # from format 2 on
    if "_store" in state:
        data, groups, _ = state.pop("_store")
    else:  # formats 1 to 3
        sizes = [len(plain["strategies"])] * (1 + plain["has_costs"]) + [len(plain["parameters"])]
        data = state.pop("_data")
        groups = tuple((size,) for size in sizes if size)
    return plain | {"data": data, "groups": groups}


def _origin(origin: Any) -> State:
    plain = {"kind": origin.kind, **vars(origin)}
    if origin.kind in ("draws", "replicates"):
        plain["sources"] = [source._asdict() for source in plain.pop("described")]
    plain.pop("skew", None)  # which only format 5 has, and which served only a warning
    if origin.kind == "pooled":
        plain["parts"] = [_part(fit) for fit in origin.parts]
    return plain


def _part(fit: Any) -> State:
    scenarios = {"shape": fit.scenarios.shape, "grid": fit.scenarios.grid}
    moments = {"mean": fit.mean, "cov": fit.cov, "origin": _origin(fit.origin)}
    return fit.variables._asdict() | scenarios | moments  # type: ignore[no-any-return]


def _normal_model(state: State) -> State:
    plain = _model(state)
    # Formats 1 to 3 have at most one of these two, in place of an origin.
    observation = state.pop("_observation", None)
    source = state.pop("_source", None)
    if "_origin" in state:
        origin = _origin(state.pop("_origin"))
    elif source is not None:
        origin = {"kind": "draws", "draws": source.draws, "sources": [source._asdict()]}
        origin["residue"] = np.zeros_like(plain["mean"])
    elif observation is not None:
        origin = {"kind": "trial", "observation": observation}
    else:
        origin = {"kind": "given"}
    return plain | {"cov": state.pop("_cov"), "origin": origin}


def _design(state: State) -> State:
    # An arm has its size from format 3 on.
    return {"arms": [{"kind": arm.kind, "size": 1.0, **vars(arm)} for arm in state.pop("arms")]}


def _study_size(state: State) -> State:
    plain = {name: state.pop(name) for name in ("n", "cost", "evsi")}
    return plain | {"wtp": state.pop("_wtp", None)}  # from format 3 on


def _normality_check(state: State) -> State:
    return {name: state.pop(name) for name in ("consistent", "message", "gap", "gap_se")}


# Each removes fastunli's attributes from an old state, and returns their plain data. What is left
# in the state is what the user added.
UPGRADES: dict[str, Callable[[State], State]] = {
    "KnownDesign": _design,
    "NormalModel": _normal_model,
    "NormalityCheck": _normality_check,
    "PSA": _psa,
    "StudySize": _study_size,
}
