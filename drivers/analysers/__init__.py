"""Network analysers, and the one source that the PC can drive.

Read `scpi.py` first: it is one driver for five makers, whose differences are data in `scpi_dialects.py`, and its line
and block framing is in `scpi_link.py`. `librevna.py` and `hp87xx.py` use the same framing. `wiltron360.py` and
`wiltron68b.py` speak the Wiltrons' own languages, and `wiltron360_probe.py` tries what the 360B's manual leaves open.
`nanovna.py` and `nanovna_v2.py` are the two families of hobby analysers on a serial port.
"""
