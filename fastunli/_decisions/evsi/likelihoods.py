"""Pickles of format 4 look for these classes here."""

from ..research.likelihoods import Binary, Counts, Normal, Trial

__all__ = ["Binary", "Counts", "Normal", "Trial"]
