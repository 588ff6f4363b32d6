"""Evaluate the two-dimensional unit normal loss integral, and the value of information."""

import importlib
from typing import TYPE_CHECKING, Any

from . import _migrations
from ._elementwise.functions import (
    bvn_cdf,
    bvn_cdf_grad,
    evpi1d,
    evpi2d,
    evpi2d_grad,
    prob_best2d,
    unli1d,
    unli2d,
    unli2d_grad,
)
from ._elementwise.overloads import c_function
from ._elementwise.threads import get_num_threads, set_num_threads
from ._stacks.functions import evpi, evpi_grad, prob_best
from ._warning import (
    AccuracyWarning,
    DrawsWarning,
    FastunliWarning,
    FitWarning,
    InputWarning,
    NoiseWarning,
)

if TYPE_CHECKING:
    from . import designs, plot
    from ._models.normal_model import NormalModel
    from ._models.psa import PSA, example_psa
    from ._models.risk_models import validation_evpi
    from ._models.sample.normality import NormalityCheck
    from ._psa_files.api import read_psa
    from ._research.sample_size import StudySize, discounted_population

__version__ = "0.6.0"

_migrations.install_importer()

__all__ = [
    "PSA",
    "AccuracyWarning",
    "DrawsWarning",
    "FastunliWarning",
    "FitWarning",
    "InputWarning",
    "NoiseWarning",
    "NormalModel",
    "NormalityCheck",
    "StudySize",
    "bvn_cdf",
    "bvn_cdf_grad",
    "c_function",
    "designs",
    "discounted_population",
    "evpi",
    "evpi1d",
    "evpi2d",
    "evpi2d_grad",
    "evpi_grad",
    "example_psa",
    "get_num_threads",
    "plot",
    "prob_best",
    "prob_best2d",
    "read_psa",
    "set_num_threads",
    "unli1d",
    "unli2d",
    "unli2d_grad",
    "validation_evpi",
]

# These load on first use, so that a worker that only needs the kernels starts quickly.
_MODULES = ("designs", "plot")
_HOMES = {
    "NormalModel": "_models.normal_model",
    "NormalityCheck": "_models.sample.normality",
    "PSA": "_models.psa",
    "StudySize": "_research.sample_size",
    "discounted_population": "_research.sample_size",
    "example_psa": "_models.psa",
    "read_psa": "_psa_files.api",
    "validation_evpi": "_models.risk_models",
}

if not TYPE_CHECKING:  # which would otherwise accept any name

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return importlib.import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
