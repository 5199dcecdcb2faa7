"""Measured against generated channels (after Moorfeld 2002, sections 5.5 and 5.6).

`distances.py` measures one model, and `ranking.py` ranks several and says what chance alone would give.
"""

from analysis.models.comparison.distances import Match, generate_like, generated_metrics, match_model
from analysis.models.comparison.ranking import Chance, Comparison, compare

__all__ = ["Chance", "Comparison", "Match", "compare", "generate_like", "generated_metrics", "match_model"]
