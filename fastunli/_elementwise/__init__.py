"""This package has broadcasting, validation, threads and containers, written once for every
formula.
"""
