"""Arrays in, numbers out. Figures are in `analysis.plots`, which loads matplotlib."""

from analysis.autoregressive import fit_autoregressive
from analysis.cassioli import fit_cassioli
from analysis.comparison import Comparison, compare
from analysis.delay_metrics import Metrics, metrics, profile_metrics
from analysis.distributions import fit_distributions
from analysis.errors import AnalysisError
from analysis.gamma import FitSettings, GammaFit, fit_gamma, fit_responses
from analysis.generators import Generator, Responses, generator, presets, thesis_model
from analysis.impulse import complex_envelope, impulse_response
from analysis.model import Model, load_model
from analysis.path_loss import PathLoss, fit_path_loss, mean_path_gain_db
from analysis.sweeps import Sweeps

__all__ = [
    "AnalysisError",
    "Comparison",
    "FitSettings",
    "GammaFit",
    "Generator",
    "Metrics",
    "Model",
    "PathLoss",
    "Responses",
    "Sweeps",
    "compare",
    "complex_envelope",
    "fit_autoregressive",
    "fit_cassioli",
    "fit_distributions",
    "fit_gamma",
    "fit_path_loss",
    "fit_responses",
    "generator",
    "impulse_response",
    "load_model",
    "mean_path_gain_db",
    "metrics",
    "presets",
    "profile_metrics",
    "thesis_model",
]
