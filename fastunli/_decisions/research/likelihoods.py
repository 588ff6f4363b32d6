"""Pickles of formats 2 and 3 look for these classes here."""

from ..evsi.likelihoods import Arm, Binary, Counts, Normal, Trial

__all__ = ["Arm", "Binary", "Counts", "Normal", "Trial"]
