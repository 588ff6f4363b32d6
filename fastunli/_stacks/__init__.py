"""This package computes `evpi` and `prob_best` on stacks of means and covariances, from Python and
from `@njit`.
"""
