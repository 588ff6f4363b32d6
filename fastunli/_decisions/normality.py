"""Pickles of formats 1 to 3 look for this class here."""

from .draws.normality import NormalityCheck

__all__ = ["NormalityCheck"]
