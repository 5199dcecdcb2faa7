"""The three rooms of the thesis."""

from analysis.core.errors import AnalysisError, explains_types
from analysis.models.gamma.generator import decay_of_lines_ns
from analysis.models.model_file import Band, Estimate, Model

THESIS_SAMPLES_PER_NS = 16
# a0, a slope per sample, b0, b slope per sample, epsilon, band's top (tables 5.3, 5.5 and 5.7)
THESIS_TABLES = {
    "room-iii": (1.73, 3.19e-3, -75.70, -0.055, 5.6, 8e9),
    "room-iv": (3.46, 2.25e-4, -46.40, -0.037, 8.5, 8e9),
    "brick-wall": (4.73, 1.50e-3, -104.39, -0.037, 4.5, 10e9),
}


@explains_types()
def thesis_model(name: str) -> Model:
    """A room of the thesis (Moorfeld 2002, tables 5.3, 5.5 and 5.7) as a Gamma model.

    Parameters
    ----------
    name : "room-iii", "room-iv" or "brick-wall"

    Returns
    -------
    Model
        With slopes per nanosecond, and the regions `los` (r = +10 dB) and `blocked` (r = -10 dB). Its levels are
        relative.

    Examples
    --------
    >>> round(thesis_model("room-iii").parameters["decay_ns"], 1)
    11.9
    """
    if name not in THESIS_TABLES:
        raise AnalysisError(f"the thesis has the rooms {', '.join(THESIS_TABLES)}, not {name!r}")
    a0, a_slope, b0_db, b_slope, epsilon_db, top_hz = THESIS_TABLES[name]
    parameters = {
        "a0": a0,
        "a_slope_per_ns": a_slope * THESIS_SAMPLES_PER_NS,
        "b0_db": b0_db,
        "b_slope_db_per_ns": b_slope * THESIS_SAMPLES_PER_NS,
        "epsilon_db": epsilon_db,
        "r_db": 10.0,
    }
    parameters["decay_ns"] = decay_of_lines_ns(parameters, (1.0, 50.0))
    regions = {"los": Estimate(parameters=parameters), "blocked": Estimate(parameters=parameters | {"r_db": -10})}
    return Model(parameters=parameters, band=Band(stop_hz=top_hz), regions=regions)
