"""Recordings, generated channels and reports in other tools' formats."""

from sounder_moved import forwarding

__getattr__ = forwarding(__name__, "acquire.exporting.exporter")
