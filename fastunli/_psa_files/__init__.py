"""Find the draws, the patients or the parameter sets in a file.

Every module but `api` and `layout` needs the ``cli`` extra.
"""
