"""A study as a scenario file of QuaDRiGa 2.8.1: `key = value` lines, and comments after `%`.

QuaDRiGa gives an omitted key a default in silence, so every value is written. What a study does not measure is borrowed
from TR 38.901's indoor office, as QuaDRiGa holds it, at the study's frequency.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from analysis.core.errors import AnalysisError
from analysis.core.saving import starting_with
from analysis.diagnostics import LEGEND, Diagnostic
from analysis.diagnostics.catalogue import clusters as entries
from analysis.models.sites import indoor_office as standard
from analysis.sites.distributions import SHADOWING
from analysis.sites.study import Condition, Study

FIRST_LINE = "% QuaDRiGa scenario, written by uwb-sounder"
SCENARIO = starting_with("a scenario file of ours", FIRST_LINE)
MEASURED, BORROWED, FIXED = "measured", "borrowed from TR 38.901", "fixed: no line of sight"
LEAST_EIGENVALUE = 0.002  # the matrix then stays positive definite when it is rounded to `DECIMALS`
DECIMALS = 4

# Each of a study's quantities: the prefix of its keys, its name in a correlation, and what turns its mean into theirs.
OURS = {
    "rms_delay_spread_ns": ("DS", "ds", -9.0),
    "azimuth_spread_deg": ("AS_A", "asA", 0.0),
    "k_factor_db": ("KF", "kf", 0.0),
    SHADOWING: ("SF", "sf", 0.0),
}
CORRELATED = ("ds", "kf", "sf", "asD", "asA", "esD", "esA")
# With and without a line of sight.
CORRELATIONS = {
    "ds_kf": (-0.5, 0), "ds_sf": (-0.8, -0.5), "sf_kf": (0.5, 0), "asD_ds": (0.6, 0.4), "asA_ds": (0.8, 0),
    "asD_sf": (-0.4, 0), "asA_sf": (-0.5, -0.4), "asD_kf": (0, 0), "asA_kf": (0, 0), "asD_asA": (0.4, 0),
    "esD_ds": (0.1, -0.27), "esD_sf": (0.2, 0), "esD_kf": (0, 0), "esD_asD": (0.5, 0.35), "esD_asA": (0, -0.08),
    "esA_ds": (0.2, -0.06), "esA_sf": (0.3, 0), "esA_kf": (0.1, 0), "esA_asD": (0, 0.23), "esA_asA": (0.5, 0.43),
    "esD_esA": (0, 0.42),
}  # fmt: skip
CONSTANTS = {
    "AS_D_mu": (1.6, 1.62), "AS_D_sigma": (0.18, 0.25), "XPR_mu": (11, 10), "XPR_sigma": (4, 4),
    "DS_lambda": (8, 5), "KF_lambda": (4, 4), "SF_lambda": (10, 6), "AS_D_lambda": (7, 3), "AS_A_lambda": (5, 3),
    "ES_D_lambda": (4, 4), "ES_A_lambda": (4, 4), "XPR_lambda": (5, 4),
    "NumClusters": (15, 20), "NumSubPaths": (20, 20), "r_DS": (3.6, 3), "LNS_ksi": (6, 3),
    "PerClusterAS_D": (5, 5), "PerClusterAS_A": (8, 11), "PerClusterES_D": (7, 8), "PerClusterES_A": (9, 9),
}  # fmt: skip
# The same as a + b lg(1 + f / 1 GHz).
OVER_FREQUENCY = {
    "ES_D_mu": ((2.228, -1.43), (1.08, 0)),
    "ES_D_sigma": ((0.3, 0.13), (0.36, 0)),
    "ES_A_mu": ((1.44, -0.26), (1.387, -0.15)),
    "ES_A_sigma": ((0.264, -0.04), (0.746, -0.09)),
}
Values = dict[str, tuple[float, str]]  # each with where it comes from


@dataclass(frozen=True)
class Scenario:
    """The `text` of the file, and the notes that it repeats."""

    text: str
    warnings: tuple[Diagnostic, ...]

    @classmethod
    def of(cls, study: Study, condition: str, label: str = "") -> Self:
        """Of one of the study's conditions. A `label` says what unlabelled sites are: "los" or "nlos"."""
        part, label = study.conditions[condition], label or condition
        if part.line is None:
            raise AnalysisError(f"a scenario needs three or more sites above the noise, and {condition} has fewer")
        if math.isnan(frequency_hz := part.line.frequency_hz):
            raise AnalysisError("a scenario needs the sites' frequency; give --frequency")
        k_factor = part.spreads.get("k_factor_db")
        like = label if label in ("los", "nlos") else "los" if k_factor and k_factor.mean > 0 else "nlos"
        values = _borrowed(like, frequency_hz) | _measured(part, study.marks(condition))
        if label == "nlos" or (like == "nlos" and not k_factor):
            values |= {"KF_mu": (-100.0, FIXED)} | {k: (0.0, FIXED) for k in values if k == "KF_sigma" or "kf" in k}
        count = sum(source == BORROWED for _, source in values.values())
        warnings = [entries.BORROWED(name=condition, count=count, total=len(values), condition=like)]
        values, (borrowed, measured) = _positive_definite(values)
        if borrowed < 1:
            warnings.append(entries.WEAKENED_CORRELATIONS(name=condition, borrowed=borrowed, measured=measured))
        nearest_m, farthest_m = part.distances_m
        about = [
            f"{label}: {part.count} sites from {nearest_m:g} to {farthest_m:g} m, at {frequency_hz / 1e9:.4g} GHz.",
            f"From {', '.join(str(source.get('file')) for source in study.sources) or 'a list of sites'}.",
            f"TR 38.901's values are valid for {standard.VALIDITY}. The measured antenna is taken to receive.",
            *warnings,
            *([f"Marks of the study's diagnostics: {LEGEND}."] if study.marks(condition) else []),
        ]
        lines = [FIRST_LINE, *(f"% {' '.join(text.split())}" for text in about), "", "PL_model = logdist"]
        lines += [
            f"{key} = {round(value, DECIMALS):zg}".ljust(26) + f"% {source}" for key, (value, source) in values.items()
        ]
        return cls("\n".join(lines) + "\n", tuple(warnings))


def _borrowed(like: str, frequency_hz: float) -> Values:
    """Beyond the standard's frequencies, those of the nearest that it has."""
    frequency_hz, column = float(np.clip(frequency_hz, *standard.FREQUENCIES_HZ)), int(like == "nlos")
    office = standard.indoor_office(like, frequency_hz)
    assert office is not None
    values = {"PL_A": 0.0, "PL_B": 0.0, "PL_C": 20.0, "SF_sigma": office.shadowing_db, "KF_mu": 0.0, "KF_sigma": 0.0}
    for name, (mean, std) in office.spreads.items():
        prefix, _, offset = OURS[name]
        values |= {f"{prefix}_mu": mean + offset, f"{prefix}_sigma": std}
    f = math.log10(1 + max(frequency_hz / 1e9, standard.LOWEST_FOR_SPREADS_GHZ))
    values |= {key: both[column][0] + both[column][1] * f for key, both in OVER_FREQUENCY.items()}
    values |= {key: both[column] for key, both in (CONSTANTS | CORRELATIONS).items()}
    return {key: (value, BORROWED) for key, value in values.items()}


def _measured(part: Condition, marks: dict[str, str]) -> Values:
    """The loss is PL_A lg(d / 1 m) + PL_B + PL_C lg(f / 1 GHz). In both programs, positive shadowing is more power."""
    line = part.line
    assert line is not None
    path = "parameters." if line is part.floating else "close_in.parameters."

    def measured(value: float, result: str) -> tuple[float, str]:
        return value, f"{MEASURED} {marks.get(result, '')}".strip()

    over_frequency = part.abg.parameters["frequency_exponent"] if part.abg else None
    per_decade_db = 20.0 if over_frequency is None else 10 * over_frequency
    at_1ghz_db = line.parameters["loss_at_1m_db"] - per_decade_db * math.log10(line.frequency_hz / 1e9)
    values = {
        "PL_A": measured(10 * line.parameters["exponent"], f"{path}exponent"),
        "PL_B": measured(at_1ghz_db, f"{path}loss_at_1m_db"),
        "PL_C": (per_decade_db, "assumed: as in free space" if over_frequency is None else MEASURED),
        "SF_sigma": measured(line.parameters[SHADOWING], path + SHADOWING),
    }
    for name in OURS.keys() & part.spreads.keys():
        (prefix, _, offset), spread = OURS[name], part.spreads[name]
        values[f"{prefix}_mu"] = measured(spread.mean + offset, f"spreads.{name}")
        values[f"{prefix}_sigma"] = measured(spread.std, f"spreads.{name}")
    for pair, correlation in part.correlations.items():
        if set(pair) <= OURS.keys():
            (key,) = (key for key in CORRELATIONS if set(key.split("_")) == {OURS[name][1] for name in pair})
            values[key] = correlation.value, MEASURED
    return values


def _positive_definite(values: Values) -> tuple[Values, tuple[float, float]]:
    """The matrix is I + m M + b B, of the measured and the borrowed correlations. Also gives (b, m).

    b is lowered first, in steps of a hundredth, and m only if b = 0 does not do.
    """
    parts = np.zeros((2, len(CORRELATED), len(CORRELATED)))
    for key in CORRELATIONS:
        first, second = map(CORRELATED.index, key.split("_"))
        parts[int(values[key][1] != BORROWED), [first, second], [second, first]] = values[key][0]
    steps = np.arange(100, -1, -1) / 100
    for factors in [*((b, 1.0) for b in steps), *((0.0, m) for m in steps)]:
        if np.linalg.eigvalsh(np.eye(len(CORRELATED)) + np.tensordot(factors, parts, 1))[0] >= LEAST_EIGENVALUE:
            break
    scaled = {}
    for key in CORRELATIONS:
        value, source = values[key]
        factor = factors[source != BORROWED]
        scaled[key] = factor * value, source + f", times {factor:.2f}" * bool(value and factor < 1)
    return values | scaled, factors
