"""A clustered delay line (3GPP TR 38.901, section 7.7.1), for MATLAB's `nrCDLChannel` and for Sionna.

The first antenna receives, so its directions are those of arrival. A CDL needs every angle, and one set of spreads.
What the measurement does not give is filled in, and each such value is marked in the file.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from analysis.core.rows import Mask, Real
from analysis.models.drawn import Clusters

SPREAD_DEG = 1.0  # within a cluster. Each is one path or one direction of the tail, so this only needs to be small
ASSUMED_XPR_DB = 10.0  # TR 38.901 has 10 and 11 dB for offices
LOS_K_DB = 30.0  # the direct path is a plain wave, but both programs want some fading beside it
# Steps of a sequence that fills four dimensions evenly: the powers of the root of x^5 = x + 1.
STEPS = 1.1673039782614187 ** -np.arange(1.0, 5.0)
# Sionna's key, MATLAB's field and our angle.
ANGLES = (
    ("aoa", "AnglesAoA", "azimuth_deg"),
    ("zoa", "AnglesZoA", "elevation_deg"),
    ("aod", "AnglesAoD", "other_azimuth_deg"),
    ("zod", "AnglesZoD", "other_elevation_deg"),
)
SPREADS = ("cASD", "cASA", "cZSD", "cZSA")


@dataclass(frozen=True, eq=False)
class Cdl:
    """Clusters by rising delay. `angles_deg` and `not_measured` have a column (K,) for each of Sionna's keys."""

    clusters: Clusters
    delay_s: Real
    power_db: Real
    angles_deg: dict[str, Real]
    not_measured: dict[str, Mask]
    has_los: bool

    @classmethod
    def of(cls, clusters: Clusters) -> Self:
        order = np.argsort(clusters.delay_ns, kind="stable")
        order = order[clusters.power[order] > 0]
        angles, not_measured = _filled(clusters), {}
        for key, _, name in ANGLES:
            is_open = clusters.is_predicted or name in clusters.folded
            not_measured[key] = (np.isnan(clusters.angles[name]) | is_open)[order]
        power = clusters.power[order] / clusters.power.sum()
        return cls(
            clusters,
            (clusters.delay_ns[order] - clusters.delay_ns[order[0]]) * 1e-9,
            10 * np.log10(power),
            {key: 90 - angles[name][order] if key[0] == "z" else angles[name][order] for key, _, name in ANGLES},
            not_measured,
            has_los=bool(power.argmax() == 0 and not clusters.is_tail[order[0]]),
        )

    @property
    def xpr_db(self) -> float:
        return ASSUMED_XPR_DB if (ratio_db := self.clusters.cross_polar_ratio_db) is None else ratio_db

    @property
    def assumed(self) -> list[str]:
        """The keys of which some value was not measured."""
        angles = [key for key, marks in self.not_measured.items() if marks.any()]
        return [*angles, *SPREADS, *["xpr"] * (self.clusters.cross_polar_ratio_db is None)]

    def _scales(self) -> dict[str, float]:
        gain_db = float(10 * np.log10(self.clusters.power.sum()))
        return {"delay_spread_s": self.clusters.rms_delay_spread_ns * 1e-9, "path_gain_db": gain_db}

    def for_sionna(self) -> dict[str, Any]:
        """With a line of sight, its specular part leads, outside `num_clusters`."""
        rows = np.r_[[0] * self.has_los, np.arange(len(self.delay_s))].astype(np.intp)
        power_db = self.power_db[rows]
        if self.has_los:
            power_db[:2] -= 10 * np.log10(1 + 10 ** (np.array([-LOS_K_DB, LOS_K_DB]) / 10))
        predicted = [self.clusters.is_predicted] * len(rows)
        return {
            "los": int(self.has_los),
            "num_clusters": len(self.delay_s),
            "delays": (self.delay_s[rows] / (self._scales()["delay_spread_s"] or 1.0)).tolist(),
            "powers": power_db.tolist(),
            **{key: values[rows].tolist() for key, values in self.angles_deg.items()},
            **dict.fromkeys(SPREADS, SPREAD_DEG),
            "xpr": self.xpr_db,
            **self._scales(),
            "not_measured": {"delays": predicted, "powers": predicted}
            | {key: marks[rows].tolist() for key, marks in self.not_measured.items()}
            | {key: key in self.assumed for key in (*SPREADS, "xpr")},
        }

    def write_mat(self, path: Path, about: str) -> None:
        from scipy.io import savemat

        predicted = np.full(len(self.delay_s), self.clusters.is_predicted)
        not_measured = {"PathDelays": predicted, "AveragePathGains": predicted}
        not_measured |= {field: self.not_measured[key] for key, field, _ in ANGLES}
        fields = {
            "DelayProfile": "Custom",
            "PathDelays": self.delay_s,
            "AveragePathGains": self.power_db,
            **{field: self.angles_deg[key] for key, field, _ in ANGLES},
            "HasLOSCluster": self.has_los,
            "KFactorFirstCluster": LOS_K_DB,
            "AngleSpreads": np.full(len(SPREADS), SPREAD_DEG),
            "XPR": self.xpr_db,
            **self._scales(),
            "not_measured": not_measured
            | {"KFactorFirstCluster": True, "AngleSpreads": True, "XPR": "xpr" in self.assumed},
            "about": about,
        }
        with path.open("wb") as file:
            savemat(file, fields, oned_as="row")


def _filled(clusters: Clusters) -> dict[str, Real]:
    """Unknown directions are spread evenly: over the sphere for the tail, and round the horizon for a distinct path."""
    even = (0.5 + np.arange(len(clusters.power))[:, None] * STEPS) % 1
    filled = {}
    for (_, _, name), fraction in zip(ANGLES, even.T, strict=True):
        on_sphere = np.degrees(np.arcsin(2 * fraction - 1)) * clusters.is_tail
        stand_in = 360 * fraction - 180 if name.endswith("azimuth_deg") else on_sphere
        filled[name] = np.where(np.isnan(clusters.angles[name]), stand_in, clusters.angles[name])
    return filled
