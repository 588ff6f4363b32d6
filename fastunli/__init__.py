"""The two-dimensional unit normal loss integral, and value of information built on it."""

from . import designs, plot
from ._decisions.example import example_psa
from ._decisions.normal_model import NormalModel
from ._decisions.normality import NormalityCheck
from ._decisions.psa import PSA
from ._decisions.study import StudySize, discounted_population
from ._decisions.validation import validation_evpi
from ._elementwise.functions import (
    bvn_cdf,
    evpi1d,
    evpi2d,
    prob_best2d,
    unli1d,
    unli2d,
    unli2d_grad,
)
from ._elementwise.pointers import c_function
from ._elementwise.threads import get_num_threads, set_num_threads
from ._files.api import read_psa
from ._stacks.functions import evpi, prob_best

__version__ = "0.1.0"

__all__ = [
    "PSA",
    "NormalModel",
    "NormalityCheck",
    "StudySize",
    "bvn_cdf",
    "c_function",
    "designs",
    "discounted_population",
    "evpi",
    "evpi1d",
    "evpi2d",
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
