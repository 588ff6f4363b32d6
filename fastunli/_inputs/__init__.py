"""The one way in for array arguments, in three steps that are each taken once.

`opening` turns every container into an `Array`. `casting` gives each axis a role, and `lining`
pairs the axes of several. `judging` refuses a reading that is unlikely, or too
large. Nothing above this package asks a container anything.
"""
