"""What `load_sweeps` does to a recording of several sites, or of a turned antenna."""

import numpy as np

import acquire
import analysis
from tests.helpers import campaign, s21_of

SITES = [{"name": name, "distance": distance, "condition": "los"} for name, distance in (("a", "2 m"), ("b", "3 m"))]


def test_drift_is_corrected_within_each_site(tmp_path):
    def measured(name, changes):
        changes = changes | {"sites": SITES, "band.stop": "4 GHz", "distance": None}
        return acquire.run(campaign(changes, columns=6, rows=1), tmp_path / name, simulate=True)

    steady, drifting = measured("a.db", {}), measured("b.db", {"simulation.drift": {"gain_per_hour": "20 dB"}})

    def level_db(**processing):
        ratio = np.linalg.norm(s21_of(drifting, **processing), axis=1) / np.linalg.norm(s21_of(steady), axis=1)
        return 20 * np.log10(ratio).reshape(2, 6)

    assert np.ptp(level_db(), axis=1).min() > 0.5
    assert np.ptp(level_db(correct_drift=True), axis=1).max() < 0.05
    assert "between the sites" in " ".join(
        acquire.load_sweeps(drifting, acquire.Processing(correct_drift=True)).warnings
    )
    one = acquire.load_sweeps(drifting, acquire.Processing(select="site=b"))
    assert (len(one), one.distance_m) == (6, 3.0)


def test_a_beam_is_the_campaigns_unless_one_is_given_and_needs_a_turned_antenna(tmp_path, demo):
    scan = acquire.run("horn-scan", tmp_path / "a.db", simulate=True)
    given = acquire.Processing(beam=analysis.Beam(33.0))
    assert acquire.load_sweeps(scan).beam.width_deg == scan.manifest.beamwidth_deg != 33
    assert acquire.load_sweeps(scan, given).beam.width_deg == 33
    assert "`beam` has no effect" in acquire.load_sweeps(demo, given).warnings[-1]
