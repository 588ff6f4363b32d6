"""This package reads and writes tables on disk.

Every module here but `api` and `targets` needs the ``cli`` extra.
"""
