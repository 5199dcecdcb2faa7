"""The one list of channel models. It is plain data, so that `sounder --help` can read it without NumPy.

To add a model, write a module with a `FAMILY` (see `model_file.Family`) and name it here.
"""

# The kinds that `fit` offers and that model files hold.
FITTED = {
    "gamma": "analysis.models.gamma.fit",
    "room": "analysis.models.room.family",
    "box": "analysis.models.box.fit",
    "cassioli": "analysis.models.cassioli_tdl",
    "ar": "analysis.models.ar",
    "sites": "analysis.models.sites.fit",
    "saleh-valenzuela": "analysis.models.saleh_valenzuela.family",
}
# Models that only have presets.
PUBLISHED = {
    "802.15.3a": "analysis.models.saleh_valenzuela.ieee3a",
    "802.15.4a": "analysis.models.saleh_valenzuela.ieee4a",
}


def kinds_in_words() -> str:
    *first, last = FITTED
    return f"{', '.join(first)} or {last}"
