"""Positioners and rotators.

`manual.py` is the simplest of each. `grbl/` drives both with a GRBL-family controller, and `isel.py` is a positioner.
`limit_trips.py` decides when a tripped limit switch is worth a retry.
"""
