"""The one place that decides whether sweeps are samples of one channel, or pointings of a directional scan."""

from analysis.core.sweeps import Sweeps
from analysis.pdp.arrivals import DEFAULT_THRESHOLD_DB
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.estimating import estimate_pdp


def pdp_of(sweeps: Sweeps, window: str = "hann", threshold_db: float = DEFAULT_THRESHOLD_DB) -> PdpEstimate:
    """The PDP estimate of any sweeps. Where an antenna turns, each pointing hears other paths, so none is aligned."""
    return estimate_pdp(sweeps, window, threshold_db, directional=sweeps.is_turned)
