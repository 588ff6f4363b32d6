"""This package values research from the draws of a PSA, for a design or a prior sample size."""
