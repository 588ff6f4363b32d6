"""Read and write tables on disk.

Every module here but `api` and `targets` needs the ``cli`` extra.
"""
