"""This package turns the patients of a trial into the moments of its arms' means."""
