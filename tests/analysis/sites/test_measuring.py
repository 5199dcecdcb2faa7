"""From sweeps to the rows of a study, against channels whose loss, decay and K are known."""

import math

import numpy as np
import pytest

import analysis
from analysis import AnalysisError, AntennaGain, Sweeps, without_antenna_gain
from analysis.sites.measuring import SiteSettings, measure_sites, places_in
from analysis.sites.site import with_typical_limits
from tests.helpers import diffuse, noise, paths

FREQUENCY_HZ = np.linspace(3e9, 5e9, 401)


def free_space(distances_m, noise_db=-200.0, seed=0):
    """Friis' formula, with one sweep at each distance."""
    at_m = np.array(distances_m, float)
    s21 = paths(np.diag(1 / at_m), at_m / 0.299792458, FREQUENCY_HZ) * 299792458 / (4 * np.pi * FREQUENCY_HZ)
    s21 += 10 ** (noise_db / 20) * noise(np.random.default_rng(seed), *s21.shape)
    return Sweeps(FREQUENCY_HZ, s21, coords={"distance_m": at_m})


def test_a_site_has_the_loss_decay_and_k_that_it_was_made_with_and_the_spread_of_metrics():
    s21 = 1e-3 * diffuse(np.random.default_rng(0), 12, 10, frequency_hz=FREQUENCY_HZ)
    sweeps = Sweeps(FREQUENCY_HZ, s21, distance_m=4.0)
    (site,) = measure_sites(sweeps)
    tail = 10 * math.exp(-0.3 / 10)
    assert site.path_loss_db == pytest.approx(60 - 10 * math.log10(9 + tail), abs=0.3)
    assert site.metrics["decay_ns"] == pytest.approx(10, rel=0.05)
    assert site.metrics["k_factor_db"] == pytest.approx(10 * math.log10(9 / tail), abs=0.7)
    mean = analysis.metrics(sweeps).mean_profile
    for name in ("rms_delay_spread_ns", "decay_ns", "threshold_db"):
        assert site.metrics[name] == pytest.approx(mean[name])


def test_a_site_under_the_noise_is_kept_with_a_limit_that_parts_it_from_the_others():
    sweeps = free_space([1, 2, 4, 8, 16, 50], noise_db=-60)
    sites = measure_sites(sweeps, SiteSettings(sub_bands=2))
    assert [site.below_noise for site in sites] == [False] * 5 + [True]
    true_db = 20 * np.log10(4 * np.pi * math.sqrt(15e18) / 299792458 * sweeps.coords["distance_m"])
    assert [loss > site.loss_limit_db for loss, site in zip(true_db, sites, strict=True)] == [False] * 5 + [True]
    assert not sites[-1].metrics
    assert analysis.study_sites(sites).conditions["all"].close_in.parameters["exponent"] == pytest.approx(2, abs=0.1)


def test_a_spread_channel_is_lost_where_its_loss_reaches_the_limit_that_was_stated_for_it():
    """Its peak holds a fraction of its power, so its limit is well under that of a single path."""
    rng = np.random.default_rng(0)
    s21 = 1e-3 * paths(np.ones((1, 8)), 20 + 5 * np.arange(8), FREQUENCY_HZ)
    added = 1e-4 * noise(rng, 16, 401)

    def site(more_loss_db, channel=s21):
        return measure_sites(Sweeps(FREQUENCY_HZ, channel * 10 ** (-more_loss_db / 20) + added, distance_m=6.0))[0]

    clear, single = site(10), site(10, 1e-3 * paths([[1]], [20], FREQUENCY_HZ))
    assert clear.peak_share_db == pytest.approx(-10 * math.log10(8), abs=0.3)
    assert single.loss_limit_db - clear.loss_limit_db == pytest.approx(10 * math.log10(8), abs=1)
    margin_db = 10 + clear.loss_limit_db - clear.path_loss_db
    assert (site(margin_db - 3).below_noise, (lost := site(margin_db + 4)).below_noise) == (False, True)
    assert with_typical_limits([clear, lost])[1].loss_limit_db == pytest.approx(clear.loss_limit_db, abs=1)


def test_a_scan_is_lost_where_its_loss_reaches_its_limit():
    azimuth_deg = np.arange(0, 360, 30)
    beam = np.exp(-2 * np.log(2) * (((azimuth_deg[:, None] - 60 + 180) % 360 - 180) / 40) ** 2)
    added = 1e-4 * noise(np.random.default_rng(0), 12, 401)

    def site(loss_db):
        s21 = paths(beam * 10 ** (-loss_db / 20), [20], FREQUENCY_HZ) + added
        scan = Sweeps(FREQUENCY_HZ, s21, distance_m=6.0, coords={"azimuth_deg": azimuth_deg}, beam=analysis.Beam(40))
        return measure_sites(scan)[0]

    limit_db = site(60).loss_limit_db
    assert [site(limit_db + more_db).below_noise for more_db in (-4, 6)] == [False, True]


@pytest.mark.parametrize("gate_s", [None, (-20e-9, 150e-9)])
def test_free_space_has_both_exponents_two_in_every_sub_band(gate_s):
    sweeps = free_space([1, 3, 9, 20])
    sites = measure_sites(analysis.gated(sweeps, gate_s) if gate_s else sweeps, SiteSettings(sub_bands=2))
    found = analysis.study_sites(sites).conditions["all"]
    assert [band.sites[0].band_hz for band in found.bands] == [(3e9, 4e9), (4e9, 5e9)]
    assert [band.close_in.parameters["exponent"] for band in found.bands] == pytest.approx([2, 2], abs=0.01)
    assert list(found.abg.parameters.values()) == pytest.approx([32.45, 2, 2, 0], abs=0.1)


def test_a_site_barely_over_the_noise_gives_its_loss_alone():
    clear, faint = measure_sites(free_space([1, 12], noise_db=-60))
    assert ("rms_delay_spread_ns" in clear.metrics, "rms_delay_spread_ns" in faint.metrics) == (True, False)
    assert not faint.below_noise
    assert "too little for the spreads" in faint.warnings[-1]


def test_a_site_that_the_gate_empties_is_not_under_the_noise_unless_it_held_only_leakage():
    with pytest.raises(AnalysisError, match=r"at 24 m: --delays gates out all its paths, as its distance takes 80 ns"):
        measure_sites(analysis.gated(free_space([2, 24], noise_db=-80), (0, 60e-9)))
    leakage = Sweeps(FREQUENCY_HZ, free_space([1], noise_db=-60).s21, distance_m=24.0)
    (site,) = measure_sites(analysis.gated(leakage, (50e-9, 150e-9)))
    assert (site.below_noise, site.warnings[0].code) == (True, "site-gated-away")


def test_a_few_frequencies_give_the_loss_alone():
    (site,) = measure_sites(Sweeps([2.4e9, 2.5e9], np.array([[1e-3, 1e-3j]]), distance_m=4.0))
    assert (site.path_loss_db, site.metrics) == (pytest.approx(60), {})
    assert "includes the noise" in site.warnings[0]


def test_a_sub_band_outside_the_band_is_refused():
    with pytest.raises(AnalysisError, match="within 3 to 5 GHz"):
        measure_sites(free_space([1]), SiteSettings(sub_bands=[(2e9, 4e9)]))


@pytest.mark.parametrize(
    ("coords", "x_m", "expected"),
    [
        ({"site": ["a", "b", "a"], "distance_m": [2, 5, 2]}, None, [("a", 2, [0, 2]), ("b", 5, [1])]),
        ({"distance_m": [2, 5, 2]}, None, [("r.db at 2 m", 2, [0, 2]), ("r.db at 5 m", 5, [1])]),
        ({"site": ["a"] * 3, "distance_m": [2, 2, 9]}, None, [("a at 2 m", 2, [0, 1]), ("a at 9 m", 9, [2])]),
        ({"site": ["a"] * 3, "distance_m": [4, 4.25, 4.5]}, [0, 0.25, 0.5], [("a", 4.25, [0, 1, 2])]),
        ({"distance_m": [1, 9, 9]}, [0, 8, 8], [("r.db at 1 m", 1, [0]), ("r.db at 9 m", 9, [1, 2])]),
        ({"condition": ["los", "los", "nlos"], "distance_m": [3] * 3}, None, [("r.db", 3, [0, 1]), ("r.db", 3, [2])]),
    ],
)
def test_sweeps_are_grouped_into_sites(coords, x_m, expected):
    sweeps = Sweeps(FREQUENCY_HZ, free_space([1, 2, 3]).s21, x_m and np.c_[x_m, [0, 0, 0]], coords=coords)
    assert [(place.name, place.distance_m, list(place.rows)) for place in places_in(sweeps, "r.db")] == expected


def test_a_site_without_a_distance_is_named():
    sweeps = Sweeps(FREQUENCY_HZ, free_space([1, 2]).s21, coords={"site": ["a", "b"], "distance_m": [1, np.nan]})
    with pytest.raises(AnalysisError, match="site b, does not say how far"):
        measure_sites(sweeps)


def test_a_data_sheets_gain_is_taken_out_once_and_never_extrapolated():
    true = free_space([2, 5])
    horns = Sweeps(FREQUENCY_HZ, true.s21 * 10 ** (np.linspace(18, 22, 401) / 20))
    corrected = without_antenna_gain(horns, AntennaGain((16.0, 24.0), (2e9, 6e9)))
    np.testing.assert_allclose(corrected.s21, true.s21)
    with pytest.raises(AnalysisError, match="already been taken out"):
        without_antenna_gain(corrected, 3.0)
    with pytest.raises(AnalysisError, match="covers 4 to 6 GHz"):
        without_antenna_gain(horns, AntennaGain((20.0, 24.0), (4e9, 6e9)))


@pytest.mark.slow
def test_noisy_sites_of_spread_channels_give_the_true_exponent():
    """The limit of a single path would be 10 dB too far out, and the censored fit far too steep."""
    rng, errors, dropped, shares = np.random.default_rng(0), [], [], []
    for _ in range(25):
        distance_m = 2 * 25 ** rng.uniform(size=40)
        loss_db = 40 + 38 * np.log10(distance_m) + rng.normal(0, 8, 40)
        s21 = diffuse(rng, 40, 15, direct=0.0, frequency_hz=FREQUENCY_HZ) * 10 ** (-loss_db[:, None] / 20) / 15**0.5
        s21 += 10 ** (-88 / 20) * noise(rng, *s21.shape)
        sites = measure_sites(Sweeps(FREQUENCY_HZ, s21, coords={"distance_m": distance_m}))
        true = np.polyfit(10 * np.log10(distance_m), loss_db, 1)[0]
        for found, some in ((errors, sites), (dropped, [site for site in sites if not site.below_noise])):
            found.append(analysis.study_sites(some).conditions["all"].floating.parameters["exponent"] - true)
        shares.append(np.mean([site.below_noise for site in sites]))
    assert np.mean(shares) == pytest.approx(0.25, abs=0.06)
    assert np.mean(errors) == pytest.approx(0, abs=0.1)
    assert np.mean(dropped) < -0.4


@pytest.mark.slow
def test_a_grid_gives_the_azimuth_spread_of_its_paths():
    position_m = 0.03 * np.mgrid[:5, :5].reshape(2, -1).T
    directions = np.array([[1, 0], [0, 1]])
    delay_ns = np.array([20, 40]) - position_m @ directions / 0.299792458
    s21 = np.array([paths([1e-3, 5e-4], row, FREQUENCY_HZ) for row in delay_ns])
    sweeps = Sweeps(FREQUENCY_HZ, s21 + 1e-5 * noise(np.random.default_rng(0), *s21.shape), position_m, distance_m=6)
    expected_deg = math.degrees(math.sqrt(-2 * math.log(abs(0.8 + 0.2j))))
    assert measure_sites(sweeps)[0].metrics["azimuth_spread_deg"] == pytest.approx(expected_deg, rel=0.03)
    assert "azimuth_spread_deg" not in measure_sites(sweeps, SiteSettings(angles=False))[0].metrics
