"""Estimate from the moments of a `NormalModel`."""
