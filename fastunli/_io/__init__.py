"""Turn bytes into tables and back. Nothing here knows what a PSA is.

Every module but `targets` needs the ``cli`` extra.
"""
