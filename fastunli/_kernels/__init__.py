"""This package holds the mathematics, on floats alone. docs/method.md derives it."""
