"""The mathematics, on floats alone. docs/method.md derives it."""
