"""This package fits penalised splines to draws. It knows nothing of costs or of decisions."""
