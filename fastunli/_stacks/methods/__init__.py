"""Find the EVPI and the chances of being best, for any number of normal strategies.

There is a file for each method. `choosing.py` picks one, and `routines.py` gives
their signatures.
"""
