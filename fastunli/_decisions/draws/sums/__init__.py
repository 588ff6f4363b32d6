"""This package holds sums over the draws of a PSA, as numba routines."""
