"""Capacity, eigenvalues, correlation and polarisation, against closed forms and three real matrices."""

import json
from dataclasses import replace

import numpy as np
import pytest

import acquire
import analysis
from analysis import Sweeps
from analysis.mimo.capacity import water_filling
from benchmarks import census_mimo as census
from benchmarks.census_series import gaussian
from tests.helpers import sounder

FREQUENCY_HZ = np.linspace(3e9, 5e9, 401)
PATH = np.exp(-2j * np.pi * FREQUENCY_HZ * 20e-9)


def as_sweeps(h, names=("port", "other_port"), labels=None):
    numbers = np.indices(h.shape[:-1]).reshape(len(names), -1)
    values = numbers + 1 if labels is None else np.array(labels)[numbers]
    return Sweeps(FREQUENCY_HZ, 1e-3 * h.reshape(-1, h.shape[-1]), coords=dict(zip(names, values, strict=True)))


def rich(*shape, seed=0):
    echoes = np.exp(-2j * np.pi * np.outer(20e-9 + np.arange(100) / 2e9, FREQUENCY_HZ))
    return gaussian(np.random.default_rng(seed), *shape, 100) @ echoes / 10


def noisy(h, snr_db):
    return h + gaussian(np.random.default_rng(9), *h.shape) * 10 ** (-snr_db / 20)


def codes(found):
    return {each.code: each for each in found.warnings if each.severity != "note"}


def capacity(found):
    return found.values()["capacity_bit_s_hz"]


def test_independent_rayleigh_links_have_the_textbook_capacity_in_any_row_order():
    sweeps = as_sweeps(rich(5, 4, 4), ("repeat", "port", "other_port"))
    found = analysis.mimo_metrics(sweeps[np.random.default_rng(0).permutation(80)])
    assert (found.shape, len(found.eigenvalues), codes(found)) == ((4, 4), 5, {})
    assert capacity(found) == pytest.approx(10.95, abs=0.1)
    assert np.abs(found.correlation - np.eye(4)).max() < 0.06
    assert found.to_dataframe()["capacity_bit_s_hz"].mean() == pytest.approx(capacity(found))


def test_the_second_end_transmits_and_each_end_has_its_own_correlation():
    h = np.repeat(rich(1, 2), 3, axis=0)  # the three receivers hear the same
    found = analysis.mimo_metrics(as_sweeps(h), snr_db=20)
    assert capacity(found) == pytest.approx(census.true_capacity(h, 100))
    assert (found.correlation.min(), found.other_correlation[0, 1]) == pytest.approx((1, 0), abs=0.2)


def test_water_filling_drops_a_weak_mode():
    assert water_filling(np.array([[4.0, 0.1], [2.0, 2.0]]), 2.0) == pytest.approx([np.log2(9), 2 * np.log2(3)])


@pytest.mark.follows("invented-capacity")
def test_capacity_that_noise_invents_is_marked_and_a_gate_mends_it():
    sweeps = as_sweeps(noisy(np.ones((4, 4, 1)) * PATH, 10))
    found = analysis.metrics(sweeps)
    assert (capacity(found.mimo), "invented-capacity" in codes(found)) == (pytest.approx(7.2, abs=0.1), True)
    gated = analysis.metrics(analysis.gated(sweeps, (17e-9, 23e-9))).mimo
    assert (capacity(gated), "invented-capacity" in codes(gated)) == (pytest.approx(5.36, abs=0.2), False)


def test_drift_limits_the_capacity_too():
    drifted = replace(as_sweeps(np.ones((4, 4, 1)) * PATH), source={"rig": {"drift_deg": 35.0}})
    turned = np.exp(1j * np.radians(np.random.default_rng(0).permutation(np.linspace(0, 35, 16))))[:, None]
    assert (
        "correct_drift" in codes(analysis.mimo_metrics(replace(drifted, s21=drifted.s21 * turned)))["invented-capacity"]
    )


def test_a_dead_a_missing_and_a_coupled_link_are_named():
    h = noisy(rich(3, 3), 40)
    dead, coupled = h.copy(), h.copy()
    dead[:, 1] *= 0.01
    coupled[2, 0] = np.exp(-2j * np.pi * FREQUENCY_HZ * 3e-9)
    named = codes(analysis.mimo_metrics(as_sweeps(dead)))["dead-link"]
    assert (": other_port=2." in named, named.rows) == (True, (1, 4, 7))
    assert "port=3 other_port=1" in codes(analysis.mimo_metrics(as_sweeps(coupled)))["early-link"]
    found = analysis.mimo_metrics(as_sweeps(h)[:-1])
    assert ("port=3 other_port=3" in codes(found)["missing-link"], found.as_dict()["capacity_bit_s_hz"]) == (True, None)
    assert analysis.mimo_metrics(as_sweeps(h)[:-1].sel(port=[1, 2])).shape == (2, 3)


@pytest.mark.parametrize(
    ("ratio_db", "read_db", "code"),
    [(12, 12, None), (-12, -12, "swapped-polarisations"), (60, 20, "cross-polar-bound")],
)
def test_the_cross_polar_ratio_is_without_the_noise(ratio_db, read_db, code):
    h = np.array([[1, 10 ** (-ratio_db / 20)], [-(10 ** (-ratio_db / 20)), 1]])[..., None] * PATH
    found = analysis.metrics(as_sweeps(noisy(h, 20), ("pol", "other_pol"), ["V", "H"]))
    assert found.as_dict()["mimo"]["cross_polar_ratio_db"] == pytest.approx(read_db, abs=0.5)
    assert [each.code for each in found.warnings if "cross_polar_ratio_db" in each.affects] == [code] * bool(code)
    assert found.mean_profile["path_gain_db"] == pytest.approx(-60, abs=0.2)  # of the co-polar links alone


@pytest.mark.follows("dead-link", "missing-link")
@pytest.mark.parametrize("code", ["dead-link", "missing-link"])
def test_the_elements_that_have_all_their_links_give_their_own_capacity(code):
    h = rich(3, 4)
    faulty = as_sweeps(noisy(h * np.where(np.arange(12).reshape(3, 4, 1) == 11, 0.01, 1), 40))
    faulty = faulty[:-1] if code == "missing-link" else faulty
    assert "port=3 other_port=4" in codes(analysis.mimo_metrics(faulty))[code]
    kept = analysis.mimo_metrics(faulty.sel(other_port=[1, 2, 3]))
    assert (capacity(kept), codes(kept)) == (pytest.approx(census.true_capacity(h[:, :3]), rel=0.01), {})


@pytest.mark.follows("early-link")
def test_with_each_port_at_its_own_end_no_link_is_a_coupling():
    """Ports 1 and 2 are one end of a full S-matrix, and 3 and 4 the other. Taking 1 and 3 for one end is wrong."""
    h, s = rich(2, 2), np.tile(np.exp(-2j * np.pi * FREQUENCY_HZ * 2e-9), (4, 4, 1))
    s[2:, :2], s[:2, 2:] = h, h.swapaxes(0, 1)
    every = as_sweeps(noisy(s, 40))
    assert (
        "capacity_bit_s_hz"
        in codes(analysis.mimo_metrics(every.sel(port=[1, 3], other_port=[2, 4])))["early-link"].affects
    )
    found = analysis.mimo_metrics(every.sel(port=[3, 4], other_port=[1, 2]))
    assert (capacity(found), codes(found)) == (pytest.approx(census.true_capacity(h), rel=0.01), {})


@pytest.mark.follows("swapped-elements")
def test_two_swapped_cables_get_each_others_labels():
    waves = np.exp(-2j * np.pi * FREQUENCY_HZ * np.arange(5)[:, None, None] * 0.15e-9) * np.ones((1, 4, 1))
    h = waves * PATH + rich(5, 4) * np.exp(-2j * np.pi * FREQUENCY_HZ * 10e-9) / 3
    sweeps = as_sweeps(noisy(h[[0, 3, 2, 1, 4]], 40))
    assert (
        "port=2 and port=4, or else port=1 and port=5"
        in codes(wrong := analysis.mimo_metrics(sweeps))["swapped-elements"]
    )
    found = analysis.mimo_metrics(sweeps.assign(port=np.repeat([1, 4, 3, 2, 5], 4)))
    true = abs(np.vdot(h[0], h[1])) / np.linalg.norm(h[0]) / np.linalg.norm(h[1])
    assert abs(wrong.correlation[0, 1] - true) > 0.1 and "swapped-elements" not in codes(found)
    assert found.correlation[0, 1] == pytest.approx(true, abs=0.01)


@pytest.mark.follows("swapped-polarisations", "cross-polar-bound")
def test_relabelled_feeds_give_the_ratio_and_one_in_the_noise_is_a_lower_bound():
    def swapped(ratio_db):
        h = np.array([[10 ** (-ratio_db / 20), 1], [1, 10 ** (-ratio_db / 20)]])[..., None] * PATH
        return as_sweeps(noisy(h, 20), ("pol", "other_pol"), ["V", "H"])

    assert "swapped-polarisations" in codes(analysis.mimo_metrics(swapped(12)))
    clear, bound = (analysis.mimo_metrics(swapped(db).assign(pol=["H", "H", "V", "V"])) for db in (12, 25))
    assert clear.cross_polar_ratio_db == pytest.approx(12, abs=0.5)
    assert "cross-polar-bound" in codes(bound) and bound.cross_polar_ratio_db < 25


@pytest.mark.follows("noisy-eigenvalues")
def test_eigenvalues_in_the_noise_are_upper_bounds():
    h = np.ones((4, 4, 1)) * PATH + rich(4, 4) / 30
    found = analysis.mimo_metrics(as_sweeps(noisy(h, 20)))
    gains = np.linalg.svd(np.moveaxis(h, -1, 0), compute_uv=False) ** 2 / np.mean(np.abs(h) ** 2)
    errors_db = found.eigenvalues_db - 10 * np.log10(gains.mean(axis=0))
    assert "last 3 of 4" in codes(found)["noisy-eigenvalues"] and abs(errors_db[0]) < 0.1 and (errors_db[1:] > 1).all()


@pytest.mark.follows("matrix-only")
def test_an_even_part_of_an_uneven_axis_gives_the_delays_and_the_noise():
    kept = np.r_[0:300, 300:401:2]
    even = as_sweeps(noisy(np.ones((4, 4, 1)) * PATH, 10))
    uneven = replace(even, frequency_hz=FREQUENCY_HZ[kept], s21=even.s21[:, kept])
    assert list(codes(analysis.mimo_metrics(uneven))) == ["matrix-only"]
    for processing in (acquire.Processing(band_hz=(3e9, 4.4e9)), acquire.Processing(resample=True)):
        found = analysis.metrics(acquire.load_sweeps(uneven, processing))
        assert found.mean_profile["first_arrival_ns"] == pytest.approx(20, abs=0.1)
        assert "invented-capacity" in codes(found)


def test_antennas_that_move_together_form_no_matrix():
    together = Sweeps(FREQUENCY_HZ, rich(4), np.outer(np.arange(4), [1, 0]), coords={"other_x_m": np.arange(4.0)})
    assert analysis.metrics(together).mimo is None


BRNO = ("--frequency", "55GHz:65GHz", "--dimensions", "port,other_port")


@pytest.mark.parametrize(
    ("file", "flags", "capacities", "eigenvalues_db", "correlations"),
    [
        ("brno-60ghz/CTF.mat", BRNO, [9.696, 7.048, 10.505], [10.41, 6.07, -0.59, -9.85], [0.682, 0.702]),
        ("brno-60ghz/CTF2.mat", BRNO, [8.984, 6.188, 9.807], [11.07, 3.97, -2.08, -9.79], [0.760, 0.812]),
        (
            "mimo/ubilocate-4x4.npz",
            ("--dimensions", "repeat,port,other_port"),
            [8.231, 6.010],
            [11.40, 2.51, -4.62, -12.38],
            [],
        ),
    ],
)
def test_real_matrices_give_their_published_figures(
    tmp_path, shared_data, file, flags, capacities, eigenvalues_db, correlations
):
    sounder("import", shared_data / file, *flags, "--out", tmp_path / "m.db")
    select = ("--select", "repeat=1") * ("ubilocate" in file)
    found = json.loads(sounder("metrics", tmp_path / "m.db", *select, "--json").out)["mimo"]
    keys = ("capacity_bit_s_hz", "capacity_10_percent_bit_s_hz", "water_filling_bit_s_hz")[: len(capacities)]
    assert [found[key] for key in keys] == pytest.approx(capacities, abs=0.001)
    assert found["eigenvalues_db"] == pytest.approx(eigenvalues_db, abs=0.01)
    ends = [found[key][0][1] for key in ("correlation", "other_correlation")]
    assert ends[: len(correlations)] == pytest.approx(correlations, abs=0.001)


@pytest.mark.slow
def test_the_census_of_capacities():
    found = census.healthy(range(100))
    assert (found["silent"] <= 1, found["marked"] <= found["right"] / 8, found["blamed"] <= 1) == (True,) * 3, found
    for fault in census.FAULTS:
        assert census.named(fault, range(20)) >= 18, fault
