"""This package decides what labels mean.

`axes` reads them, `rule` judges them, and `arrays` lines arrays up by them.
"""
