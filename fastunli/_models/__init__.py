"""`PSA` and `NormalModel`, and their estimators of the value of information."""
