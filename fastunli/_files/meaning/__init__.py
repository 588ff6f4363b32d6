"""What the cells of a PSA mean. A reading is taken only where names or arithmetic settle it."""
