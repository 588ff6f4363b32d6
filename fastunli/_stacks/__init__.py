"""Compute `evpi` and `prob_best` on stacks of moments, from Python and from `@njit`."""
