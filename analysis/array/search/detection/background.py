"""The earlier place of `cfar`."""

from analysis.array.search.cfar import Level, allowing_for, level_at, peak_threshold

__all__ = ["Level", "allowing_for", "level_at", "peak_threshold"]
