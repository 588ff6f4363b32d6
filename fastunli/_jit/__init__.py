"""How formulas become machine code. Nothing here knows any statistics."""
