"""Turn the patients of a trial into the moments of its arms' means."""
