"""The bundled campaigns are healthy. They show nothing worse than a note, except where the simulator bears it out."""

import numpy as np
import pytest

import acquire
import campaigns
from tests.analysis.array.room import degrees_apart
from tests.helpers import campaign

pytestmark = pytest.mark.slow

# The tests below hold these against the truth.
BORNE_OUT = {
    "anechoic": {"slow-fading", "unresolved-spread", "coherence-differs"},
    "anechoic-10ghz": {"few-fades", "unresolved-spread", "coherence-differs"},
    "building": {"noise-limited"},
    "desk": {"coherence-differs"},
    "mimo": {"small-aperture", "coherence-differs", "few-fades", "slow-fading"},
    "walk": {"few-fades", "fit-differs", "coherence-differs"},
}
# These limits of the reach hold, but the values that they mark are right.
OVERCAUTIOUS = {"building": {"shallow-tail"}}


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    def run(name, seed=None, changes=None):
        plan = campaign(changes, base=name, columns=0)
        return acquire.run(plan, tmp_path_factory.mktemp(name) / "r.db", simulate=True, seed=seed)

    return run


def correlation_falls_hz(recording, **selected):
    """Where the correlation over frequency of the sweeps themselves falls to a half; infinite if it does not."""
    sweeps = acquire.load_sweeps(recording)
    s21 = np.asarray(sweeps.sel(**selected) if selected else sweeps)
    lags = range(s21.shape[1] // 2)
    is_low = [abs(np.mean(s21[:, lag:] * s21[:, : -lag or None].conj())) < np.mean(abs(s21) ** 2) / 2 for lag in lags]
    return is_low.index(True) * sweeps.step_hz if any(is_low) else np.inf


@pytest.mark.parametrize("name", campaigns.names())
def test_no_other_caution_is_shown(simulated, name):
    recording = simulated(name)
    analyses = [acquire.study] if name == "building" else [acquire.metrics, acquire.find_paths]
    found = {each.code for analyse in analyses for each in analyse(recording).warnings if each.severity != "note"}
    assert found <= BORNE_OUT.get(name, set()) | OVERCAUTIOUS.get(name, set())


@pytest.mark.parametrize("name", ["anechoic", "anechoic-10ghz"])
def test_one_path_has_no_spread_no_fading_and_no_coherence_bandwidth(simulated, name):
    recording = simulated(name)
    assert len(acquire.simulated_room(campaign(base=name, columns=0)).paths(np.linspace(2e9, 8e9, 9))) == 1
    found = acquire.metrics(recording).mean_profile
    assert found["rms_delay_spread_ns"] > 0.1 and found["k_factor_db"] < 20  # the window's and the antennas'
    assert correlation_falls_hz(recording) > 1.25 * found["coherence_bandwidth_hz"]


def test_the_threshold_widens_the_coherence_bandwidth_on_the_desk(simulated):
    recording = simulated("desk")
    assert acquire.metrics(recording).mean_profile["coherence_bandwidth_hz"] > 1.2 * correlation_falls_hz(recording)


def test_the_one_place_of_the_walk_fixes_neither_k_nor_the_spread(simulated):
    recordings = [simulated("walk", seed) for seed in range(1, 7)]
    found = [acquire.metrics(recording).mean_profile for recording in recordings]
    spreads_ns = [each["rms_delay_spread_ns"] for each in found]
    assert np.ptp([each["k_factor_db"] for each in found]) > 2 and max(spreads_ns) > 1.25 * min(spreads_ns)
    assert correlation_falls_hz(recordings[0]) > 1.25 * found[0]["coherence_bandwidth_hz"]


def test_four_places_at_each_end_leave_directions_and_the_coherence_bandwidth_coarse(simulated):
    recording = simulated("mimo")
    found, measured = acquire.find_paths(recording), acquire.metrics(recording)
    true = acquire.simulated_room(campaign(base="mimo", columns=0)).paths(found.frequency_hz)
    nearest = [min(true, key=lambda each: abs(each.delay_s * 1e9 - path.delay_ns)) for path in found.paths[:3]]
    assert max(degrees_apart(a.azimuth_deg, b.azimuth_deg) for a, b in zip(found.paths, nearest, strict=False)) > 5
    assert measured.mean_profile["coherence_bandwidth_hz"] > 1.25 * correlation_falls_hz(
        recording, pol="V", other_pol="V"
    )
    crossed_db, alike_db = (measured.groups["V", other]["k_factor_db"] for other in "HV")
    assert alike_db - crossed_db < 15  # the direct path loses 30 dB and the rest 9 dB, so 21 dB are true
    assert measured.correlation.distance_m[0] == pytest.approx(0.03)  # other links at the same place do not count


def test_the_noise_cuts_a_spread_in_the_building(simulated):
    noisy, clear = (
        acquire.study(simulated("building", None, changes)) for changes in (None, {"simulation.noise": "-150 dBm"})
    )
    ratios = {
        one.name: one.metrics["rms_delay_spread_ns"] / other.metrics["rms_delay_spread_ns"]
        for one, other in zip(noisy.sites, clear.sites, strict=True)
        if "rms_delay_spread_ns" in one.metrics
    }
    named = {each.site for each in noisy.warnings if each.code == "noise-limited"}
    assert set() < {name for name, ratio in ratios.items() if ratio < 0.8} <= named
