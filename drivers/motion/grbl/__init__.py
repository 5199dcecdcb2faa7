"""GRBL 1.1, grblHAL and FluidNC, from their documentation and source.

Read from the wire upwards. `link.py` has the lines, the reset and the alarms. `controller.py` homes and moves.
`positioner.py` and `rotator.py` are the two drivers, which may share one controller.
"""
