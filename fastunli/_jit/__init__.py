"""This package turns formulas into machine code. Nothing here knows any statistics."""
