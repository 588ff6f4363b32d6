"""The value of research from the draws of a PSA: regression, designs and their estimators."""
