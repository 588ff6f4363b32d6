"""Pickles of format 4 name this package."""
