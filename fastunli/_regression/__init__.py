"""Fit penalised splines to draws. Nothing here knows of costs or of decisions."""
