"""The report and the live page."""

from sounder_moved import forwarding

__getattr__ = forwarding(__name__, "analysis.report.contents", "analysis.report.panel")
