"""GRBL 1.1, grblHAL and FluidNC, from their documentation and source.

Read from the wire upwards. `link.py` has the lines and the reset, and `codes.py` the alarms and errors. `controller.py`
homes and moves. `positioner.py`, with `axes.py`, and `rotator.py` are the two drivers, which may share one controller.
"""
