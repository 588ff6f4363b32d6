"""Guess a layout from a table's names and arithmetic. Nothing here builds a PSA."""
