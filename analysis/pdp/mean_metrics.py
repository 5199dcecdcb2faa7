"""Moved to `k_factor` and `profile_metrics`."""

from analysis.pdp.k_factor import first_path_k_factor_db as direct_k_factor_db
from analysis.pdp.profile_metrics import mean_metrics

__all__ = ["direct_k_factor_db", "mean_metrics"]
