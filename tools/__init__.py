"""Generators of tables, reference values and reports. Run each with ``python -m``."""
