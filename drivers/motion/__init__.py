"""Positioners and rotators.

`manual.py` is the simplest of each. `grbl/` drives both with a GRBL-family controller. `isel.py` and `marlin.py`,
for 3D printers, are positioners.
"""
