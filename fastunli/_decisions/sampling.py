"""Pickles of formats 2 and 3 look for this class here."""

from .draws.sampling import Source

__all__ = ["Source"]
