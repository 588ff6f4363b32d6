"""Estimate from the draws of a `PSA`."""
