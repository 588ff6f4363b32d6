"""Turn formulas into machine code. Nothing here knows any statistics."""
