"""Recordings, generated channels and reports in other tools' formats."""

from analysis.moved import forwarding

__getattr__ = forwarding(__name__, "acquire.exporting.exporter")
