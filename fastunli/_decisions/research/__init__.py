"""Pickles of formats 2 and 3 name this package."""
