"""What labels mean.

`axes` reads them, `matching` compares two sequences of them, `rule` aligns or refuses inputs by
them, and `arrays` does that for a mix of containers.
"""
