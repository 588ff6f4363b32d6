"""The two-dimensional unit normal loss integral, and value of information built on it."""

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

__version__ = "0.1.0"
