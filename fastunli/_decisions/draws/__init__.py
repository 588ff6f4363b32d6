"""This package reads the draws of a PSA, stores them, sums over them and checks them."""
