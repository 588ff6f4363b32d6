"""This package writes tables, whole or not at all."""
