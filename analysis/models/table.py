"""The one list of channel models. It imports none of them, so that `sounder --help` can read it without NumPy.

To add a model, write a module with a `FAMILY` (see `family.py`) and name it here.
"""

from importlib import import_module
from typing import Any

from analysis.core.errors import AnalysisError

# The kinds that `fit` offers and that model files hold.
FITTED = {
    "gamma": "analysis.models.gamma.family",
    "room": "analysis.models.room.family",
    "cassioli": "analysis.models.cassioli.family",
    "ar": "analysis.models.autoregressive.family",
    "sites": "analysis.models.sites.family",
}
# Models that only have presets.
PUBLISHED = {"802.15.3a": "analysis.models.ieee3a", "802.15.4a": "analysis.models.ieee4a"}


def kinds_in_words() -> str:
    *first, last = FITTED
    return f"{', '.join(first)} or {last}"


def family(kind: str) -> Any:
    """A kind's `FAMILY`. A model file checks itself with this; code that may import `family.py` has it typed there."""
    if kind not in FITTED:
        raise AnalysisError(f"the kind of model is {kinds_in_words()}, not {kind!r}")
    return import_module(FITTED[kind]).FAMILY
