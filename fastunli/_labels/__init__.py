"""What labels mean.

`axes` reads them, `rule` judges them, and `arrays` judges those of a mix of containers.
"""
