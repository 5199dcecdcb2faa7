"""Transports: bytes to and from an instrument, each with a deadline.

`stream.py` has what byte streams share, and `serial_port.py`, `prologix.py` and `visa.py` are the real links.
`trace.py` logs any of them to a file, and plays that file back.
"""
