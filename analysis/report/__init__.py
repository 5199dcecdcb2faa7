"""The report and the live page."""

from analysis.moved import forwarding

__getattr__ = forwarding(__name__, "analysis.report.contents", "analysis.report.panel")
