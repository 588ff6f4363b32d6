"""Read cells from a file of any format. Nothing here knows what a PSA is."""
