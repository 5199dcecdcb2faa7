"""Each diagnostic of a scan: the values that it marks are wrong, and its remedy makes them right."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

import acquire
import analysis
from analysis import Beam, Sweeps
from analysis.diagnostics import marks
from analysis.diagnostics.catalogue.scan import EVERY
from tests.analysis.scan import horn as h
from tests.analysis.scan.accuracy import matches, metric_errors
from tests.analysis.scan.mishaps import changed, noise_like
from tests.analysis.scan.test_metrics import BEAM, SHORT, THREE, assert_right, scan
from tests.helpers import campaign

NOISE = 1e-6 * 10**-2.5  # of one point, in `scan`
KEYS = "omni_path_gain_db", "rms_delay_spread_ns", "azimuth_spread_deg"


def doubts(sweeps, analyse=analysis.metrics):
    """All but the notes, by code."""
    options = {"link_figures": False} if analyse is analysis.metrics else {}
    return {each.code: each for each in analyse(sweeps, **options).warnings if each.severity != "note"}


def named(sweeps, code, rays=THREE):
    """The diagnostic of this code, which must mark each value that is wrong. There must be one."""
    errors = np.abs(metric_errors(sweeps, rays))
    wrong = {key for key, error, limit in zip(KEYS, errors, (1, 0.25, 0.25), strict=True) if not error < limit}
    found = doubts(sweeps)[code]
    assert wrong and wrong <= set(found.affects)
    return found


def assert_mended(sweeps, rays=THREE):
    assert_right(sweeps, rays)
    assert not doubts(sweeps)


def joined(*parts, **coords):
    """Scans with the same pointings, told apart by further coordinates."""
    columns = {name: np.repeat(values, len(parts[0])) for name, values in coords.items()}
    azimuths = {"azimuth_deg": np.concatenate([part.coords["azimuth_deg"] for part in parts])}
    return Sweeps(SHORT, np.concatenate([part.s21 for part in parts]), coords=azimuths, beam=BEAM).assign(**columns)


@pytest.mark.parametrize(
    ("row", "factor", "power", "word"), [(20, 1, 1e-6, "more"), (2, 4, 0, "more"), (2, 0, NOISE, "less")]
)
@pytest.mark.follows("odd-pointing")
def test_interference_a_glitch_or_a_dropout_is_named_by_its_pointing(row, factor, power, word):
    sweeps = scan(h.circle(10))
    sweeps = changed(sweeps, row, factor * sweeps.s21[row] + noise_like(SHORT, power, np.random.default_rng(0)))
    found = named(sweeps, "odd-pointing")
    assert found.rows == (row,) and f"azimuth {10 * row} degrees holds far {word}" in found
    assert "wrong-beam" not in doubts(sweeps) and doubts(sweeps, analysis.find_paths)["odd-pointing"].rows == (row,)
    assert_mended(sweeps[np.arange(36) != row])


def test_an_odd_pointing_that_moves_nothing_is_not_named():
    sweeps = scan(h.circle(10), snr_db=50)
    assert "odd-pointing" not in doubts(changed(sweeps, 20, 0.01 * sweeps.s21[20]))


def test_rows_are_those_of_the_sweeps_and_not_of_the_place():
    sweeps = joined(scan(h.circle(10)), scan(h.circle(10), seed=1), x_m=[0.0, 1.0], y_m=[0.0, 0.0])
    assert doubts(changed(sweeps, 38, 4 * sweeps.s21[38]))["odd-pointing"].rows == (38,)


@pytest.mark.parametrize("rows", [range(18, 36), range(18, 23)])
@pytest.mark.follows("dead-sector")
def test_a_broken_link_is_named_from_its_first_pointing_to_its_last(rows):
    whole = scan(h.circle(10) - 180, snr_db=35)
    sweeps = changed(whole, rows, noise_like(whole.s21[rows], NOISE / 10, np.random.default_rng(0)))
    found = named(sweeps, "dead-sector")
    assert (found.severity, found.rows) == ("invalid", tuple(rows)) and "from azimuth 0 degrees" in found
    assert "best_azimuth_deg" in found.affects
    assert "azimuth_deg" in doubts(sweeps, analysis.find_paths)["dead-sector"].affects
    assert_mended(changed(sweeps, rows, scan(h.circle(10) - 180, snr_db=35, seed=1).s21[rows]))


@pytest.mark.follows("stalled-turntable")
def test_a_turntable_that_stops_is_named_from_where_it_stood():
    sweeps = replace(scan(np.minimum(h.circle(10), 130), snr_db=10), coords={"azimuth_deg": h.circle(10)})
    found = named(sweeps, "stalled-turntable")
    assert set(range(13, 36)) <= set(found.rows) <= set(range(12, 36))
    assert_mended(scan(h.circle(10)))


@pytest.mark.follows("silent-end")
def test_where_sidelobes_are_under_the_noise_a_closing_sweep_tells_a_silent_end_from_a_broken_link():
    rays = replace(THREE, azimuth_deg=[23.0, 128.0, 70.0])
    options = {"horn": h.Horn(20.0, floor_db=-50), "snr_db": 15}
    assert list(doubts(scan(h.circle(10) - 30, rays, **options))) == ["silent-end"]
    closed = scan(np.r_[h.circle(10) - 30, 20], rays, **options)
    assert_mended(closed, rays)
    broken = changed(closed, slice(12, None), noise_like(closed.s21[12:], 1e-6 * 10**-1.5, np.random.default_rng(0)))
    named(broken, "silent-end", rays)


@pytest.mark.parametrize(
    ("code", "azimuth_deg", "beam"),
    [
        ("part-circle", np.arange(60, 300, 10), BEAM),
        ("coarse-steps", h.circle(45), BEAM),
        ("wrong-beam", h.circle(5), Beam(10)),
        ("no-beam", h.circle(10), None),
    ],
)
@pytest.mark.follows("part-circle", "coarse-steps", "wrong-beam", "no-beam")
def test_the_reach_of_a_scan_and_its_beam(code, azimuth_deg, beam):
    found = named(scan(azimuth_deg, beam=beam), code)
    if code in ("wrong-beam", "no-beam"):
        assert_mended(scan(azimuth_deg, beam=Beam(float(re.search(r"appears ([\d.]+)", found)[1]))))
    else:
        assert_mended(scan(h.circle(20)))


@pytest.mark.follows("narrowing-beam")
def test_the_mean_width_of_a_beam_that_narrows_mends_the_gain():
    wide = np.linspace(1e9, 8e9, 701)
    sweeps = h.scan(THREE, h.Horn(10.0, narrows=True), h.circle(5), frequency_hz=wide, beam=Beam(10), snr_db=40)
    found = named(sweeps, "narrowing-beam")
    assert float(re.search(r"reads ([\d.]+) dB", found)[1]) == pytest.approx(metric_errors(sweeps, THREE)[0], abs=0.2)
    advised = Beam(float(re.search(r"beam=([\d.]+)", found)[1]))
    assert abs(metric_errors(replace(sweeps, beam=advised), THREE)[0]) < 0.2


@pytest.mark.follows("unresolved-azimuths")
def test_a_narrower_beam_resolves_a_small_azimuth_spread():
    rays = h.Rays([15.0, 31.0], [20.0, 30.0], [-60.0, -60.0])
    named(scan(h.circle(20), rays, h.Horn(40.0), Beam(37.0)), "unresolved-azimuths", rays)
    narrow = scan(h.circle(5), rays, h.Horn(10.0, floor_db=-45), Beam(10.0), snr_db=40)
    assert_mended(narrow, rays)  # and 300 degrees of even sidelobes are no stall


@pytest.mark.follows("shallow-scan")
def test_the_power_that_is_asked_for_brings_out_the_echoes_under_the_noise():
    rays = h.Rays([15.0, 22.0, 90.0], [23.0, 128.0, -96.0], [-60.0, -72.0, -79.0])
    found = doubts(sweeps := scan(h.circle(10), rays, snr_db=2))["shallow-scan"]
    assert metric_errors(sweeps, rays)[1] < -0.25 and "rms_delay_spread_ns" in found.affects
    louder = scan(h.circle(10), rays, snr_db=2 + float(re.search(r"Gain (\d+) dB", found)[1]))
    assert abs(metric_errors(louder, rays)[1]) < 0.25 and "shallow-scan" not in doubts(louder)


@pytest.mark.parametrize(("leak", "code"), [(2e-4, "no-direction"), (4e-5, "undirected-first-arrival")])
@pytest.mark.follows("no-direction", "undirected-first-arrival")
def test_crosstalk_is_named_with_its_delay_and_a_gate_takes_it_out(leak, code):
    sweeps = scan(h.circle(10))
    sweeps.s21[:] += leak * np.exp(-2j * np.pi * SHORT * 4e-9)
    found = doubts(sweeps)[code]
    assert float(re.search(r"near ([\d.]+) ns", found)[1]) == pytest.approx(4, abs=0.1)
    assert "first_arrival_ns" in found.affects
    assert_right(gated := analysis.gated(sweeps, (10e-9, 100e-9)), THREE)
    assert analysis.metrics(gated).mean_profile["first_arrival_ns"] == pytest.approx(15, abs=0.1)


@pytest.mark.follows("scans-of-noise")
def test_a_place_that_holds_only_noise_is_named():
    heard = scan(h.circle(10))
    lost = replace(heard, s21=noise_like(heard.s21, NOISE, np.random.default_rng(0)))
    found = doubts(joined(heard, lost, x_m=[0.0, 1.0], y_m=[0.0, 0.0]))["scans-of-noise"]
    assert found.rows == tuple(range(36, 72)) and "omni_path_gain_db" in found.affects
    assert_mended(joined(heard, scan(h.circle(10), seed=1), x_m=[0.0, 1.0], y_m=[0.0, 0.0]))


def test_affected_values_are_marked_in_the_table():
    rows = dict(analysis.metrics(scan(h.circle(5), beam=Beam(10)), link_figures=False).scan.rows())
    assert rows["Omnidirectional path gain, by the corrected sum"].endswith("dB ?")
    assert rows["Path gain of the best beam"].endswith("dB")


@pytest.mark.parametrize(("name", "labels"), [("pol", ["V", "H"]), ("other_pol", ["V", "H"]), ("port", [1, 2])])
def test_polarisations_and_ports_are_not_pooled_in_silence(name, labels):
    crossed = scan(h.circle(20), replace(THREE, power_db=THREE.power_db - 10), seed=1, snr_db=15)
    sweeps = joined(scan(h.circle(20)), crossed, **{name: labels})
    if name == "port":
        assert "`select='port=1'`" in named(sweeps, "pooled-ports")
    else:
        assert_right(sweeps, THREE)
        gains_db = [group["path_gain_db"] for group in analysis.metrics(sweeps, link_figures=False).groups.values()]
        assert gains_db[0] - gains_db[1] == pytest.approx(10, abs=0.2)
    assert any(name in each for each in doubts(sweeps, analysis.find_paths).values())
    assert_mended(sweeps.sel(**{name: labels[0]}))


@pytest.mark.follows("pooled-ports", "one-of-scans")
def test_selecting_a_port_or_a_place_gives_its_own_paths():
    parts = scan(h.circle(20)), scan(h.circle(20), replace(THREE, delay_ns=THREE.delay_ns + 5), seed=1)
    for name, sweeps in (
        ("port", joined(*parts, port=[0, 1])),
        ("x_m", joined(*parts, x_m=[0.0, 1.0], y_m=[0.0, 0.0])),
    ):
        assert any("`select" in each.remedy for each in analysis.find_paths(sweeps).warnings)
        found = analysis.find_paths(sweeps.sel(**{name: 1}))
        assert [path.delay_ns for path in found.paths] == pytest.approx(THREE.delay_ns + 5, abs=0.05)


@pytest.mark.follows("guessed-beam")
def test_with_the_beamwidth_a_path_between_two_pointings_has_its_power():
    """A second path beside the strongest widens it, and so the guess."""
    rays = h.Rays([15.0, 15.0, 47.0], [20.0, 45.0, -90.0], [-60.0, -61.0, -66.0])
    sweeps = scan(h.circle(20), rays, snr_db=40)
    guessed, given = (analysis.find_paths(replace(sweeps, beam=beam)) for beam in (None, BEAM))
    assert abs(guessed.paths[-1].power_db + 66) > 1 > 0.2 > abs(given.paths[-1].power_db + 66)
    assert "power_db" in doubts(replace(sweeps, beam=None), analysis.find_paths)["guessed-beam"].affects


@pytest.mark.follows("no-scan")
def test_with_its_beam_a_horn_on_an_arm_is_a_scan():
    sweeps = replace(scan(h.circle(10)), position_m=(1 + 0.1 * h.unit(h.circle(10), 0)[:, :2]).round(3))
    assert "`beam`" in doubts(replace(sweeps, beam=None))["no-scan"].remedy
    assert analysis.metrics(replace(sweeps, beam=None)).mean_profile["path_gain_db"] < THREE.gain_db() - 5
    assert_mended(sweeps)


@pytest.mark.follows("gain-step")
@pytest.mark.parametrize(("row", "step_db", "way"), [(9, -6, 1), (11, 5, 1), (15, 6, -1)])
def test_a_lasting_step_in_gain_is_named_with_its_pointing_and_size(row, step_db, way):
    rays = replace(THREE, tail=2e-7)
    whole = scan(way * h.circle(10), rays, snr_db=35)
    found = named(changed(whole, slice(row, None), whole.s21[row:] * 10 ** (step_db / 20)), "gain-step", rays)
    assert found.rows == tuple(range(row, 36))
    assert float(re.search(r"by (\S+) dB", found)[1]) == pytest.approx(step_db, abs=1.5)
    assert_mended(whole, rays)


def test_without_sidelobes_only_a_closing_sweep_shows_a_step_in_gain():
    whole = scan(np.r_[h.circle(10), 20], horn=h.Horn(20.0, floor_db=-50), snr_db=15)
    stepped = changed(whole, slice(8, None), whole.s21[8:] * 1.6)
    assert "gain-step" not in doubts(stepped[:36]) and not doubts(whole)
    assert float(re.search(r"by (\S+) dB", named(stepped, "gain-step"))[1]) == pytest.approx(4.1, abs=0.3)


@pytest.mark.follows("hidden-path")
def test_sidelobes_without_their_main_lobe_show_a_path_that_a_scan_in_elevation_finds():
    rays, horn = replace(THREE, power_db=[-60.0, -60.0, -68.0], elevation_deg=[0, 60, 0]), h.Horn(30.0, floor_db=-30)
    level = scan(h.circle(15), rays, horn, Beam(30), snr_db=35)
    found = named(level, "hidden-path", rays)
    assert float(re.search(r"near (\S+)", found)[1]) == pytest.approx(31, abs=0.5)
    assert float(re.search(r"about (\S+) dB", found)[1]) == pytest.approx(-0.6, abs=2)
    azimuth_deg, elevation_deg = np.meshgrid(h.circle(30), np.arange(-90, 91, 30))
    whole = scan(azimuth_deg, rays, horn, Beam(30), elevation_deg=elevation_deg, snr_db=35)
    assert abs(metric_errors(whole, rays)[0]) < 0.5 and "hidden-path" not in doubts(whole)


@pytest.mark.parametrize(("row", "code"), [(26, "dead-sector"), (29, "stalled-turntable")])
def test_a_short_break_at_the_end_is_named_though_few_pointings_detect_anything(row, code):
    """Many pointings hear the strongest path's sidelobes under the detection threshold."""
    rays = replace(THREE, azimuth_deg=[23.0, 128.0, -30.0], power_db=[-60.0, -66.0, -62.0])
    whole = scan(h.circle(10), rays, h.Horn(20.0, floor_db=-30), snr_db=15)
    broken = changed(whole, slice(row, None), noise_like(whole.s21[row:], 1e-6 * 10**-1.5, np.random.default_rng(0)))
    named(broken, code, rays)
    assert_mended(whole, rays)


def test_a_short_break_at_the_end_is_named_by_the_diffuse_power_that_it_lacks():
    rays = replace(THREE, azimuth_deg=[-40.0, 128.0, 23.0], power_db=[-60.0, -63.0, -64.0], tail=1e-6)
    whole = scan(h.circle(20), rays, h.Horn(20.0, floor_db=-50), snr_db=8)
    broken = changed(whole, slice(14, None), noise_like(whole.s21[14:], 1e-6 * 10**-0.8, np.random.default_rng(0)))
    assert any(each.rows[-4:] == (14, 15, 16, 17) and each.affects == EVERY for each in doubts(broken).values())
    assert not any(each.rows for each in doubts(whole).values())


def test_a_long_quiet_end_that_hears_sidelobes_is_no_broken_link_and_a_closing_sweep_shows_that_it_turned():
    rays, horn = replace(THREE, azimuth_deg=[23.0, 128.0, 70.0]), h.Horn(20.0, floor_db=-33)
    for seed in range(3):
        closed = scan(np.r_[h.circle(10) - 30, 20], rays, horn, snr_db=15, seed=seed)
        assert set(doubts(closed[:36])) <= {"stalled-turntable"} and not doubts(closed)


def test_a_weak_first_path_is_not_lost_in_the_flank_of_one_from_elsewhere():
    rays = h.Rays([15.0, 15.85], [23.0, 128.0], [-72.0, -60.0])
    found = analysis.metrics(scan(h.circle(10), rays, h.Horn(20.0)), link_figures=False)
    assert found.mean_profile["first_arrival_ns"] == pytest.approx(15, abs=0.1)


@pytest.mark.slow
@pytest.mark.follows("paths-in-diffuse", "uncertain-path-power")
def test_a_narrower_beam_brings_paths_out_of_the_diffuse_power():
    rays = h.Rays([15.0, 19.0], [23.0, 128.0], [-60.0, -69.0], tail=3e-6)

    def errors_db(width_deg, seed):
        sweeps = scan(h.circle(width_deg / 2), rays, h.Horn(width_deg), Beam(width_deg), seed=seed)
        found = analysis.find_paths(sweeps)
        listed = matches(found.paths, rays, width_deg, SHORT)
        return [near[0].power_db - rays.power_db[k] if near else np.inf for k, near in listed.items()], found.warnings

    for seed in range(6):
        (strongest_db, weaker_db), warnings = errors_db(30.0, seed)
        assert abs(strongest_db) < 1 or "power_db" in marks(warnings)
        assert np.isfinite(weaker_db) or "paths" in marks(warnings)
    assert np.abs(errors_db(3.0, 0)[0]).max() < 1.5


def test_a_scan_of_diffuse_power_alone_says_that_it_lists_no_path():
    found = doubts(scan(h.circle(20), h.Rays([15.0], [23.0], [-80.0], tail=1e-6), snr_db=10), analysis.find_paths)
    assert float(re.search(r"arrival is at (\S+)", found["no-path"])[1]) == pytest.approx(15.5, abs=1)


def test_a_strongest_path_behind_the_tail_is_no_reversed_phase():
    sweeps = scan(h.circle(20), h.Rays([15.0, 50.0], [23.0, 128.0], [-72.0, -60.0], tail=1e-6), snr_db=15)
    assert "reversed-phase" not in doubts(sweeps)
    early = scan(h.circle(20), replace(THREE, tail=1e-6))
    assert "reversed-phase" in doubts(replace(early, s21=early.s21.conj()))


def test_a_tail_that_the_noise_rule_leaves_out_marks_the_gain():
    rays = h.Rays([15.0, 31.0], [23.0, 128.0], [-60.0, -66.0], tail=1e-6)
    named(scan(h.circle(20), rays, snr_db=-1), "shallow-scan", rays)


def test_a_glitch_in_gain_within_the_beams_bounds_is_named_by_its_floor_and_its_diffuse_power():
    rays = replace(THREE, tail=1e-7)
    sweeps = scan(h.circle(20), rays, snr_db=35)
    assert named(changed(sweeps, 1, 3 * sweeps.s21[1]), "odd-pointing", rays).rows == (1,)


def test_noise_on_the_flank_of_the_first_path_is_no_earlier_arrival():
    """The threshold lies under the noise here, and the noise rule keeps a delay cell before each path."""
    found = [
        analysis.metrics(scan(h.circle(20), horn=h.Horn(20.0), snr_db=0, seed=seed), link_figures=False)
        for seed in range(12)
    ]
    assert [each.mean_profile["first_arrival_ns"] for each in found] == pytest.approx([15] * 12, abs=0.25)


@pytest.mark.parametrize(("k", "offset_m"), [(0.01, 0.0), (100, 0.0), (0.25, 0.1), (10, 0.1)])
def test_frequencies_times_k_and_lengths_over_k_divide_the_delays_by_k(k, offset_m):
    sweeps = scan(h.circle(10), horn=h.Horn(20.0, h.circular, offset_m=offset_m), snr_db=35)

    def values(factor):
        scaled = replace(sweeps, frequency_hz=SHORT * factor)
        found, paths = analysis.metrics(scaled, link_figures=False), analysis.find_paths(scaled)
        delays_ns = [found.mean_profile[name] for name in ("first_arrival_ns", "rms_delay_spread_ns")]
        delays_ns += [path.delay_ns for path in paths.paths]
        rest = [value for path in paths.paths for value in (path.azimuth_deg, path.power_db)]
        return [*np.multiply(delays_ns, factor), found.scan.omni_path_gain_db, found.scan.azimuth_spread_deg, *rest]

    assert values(k) == pytest.approx(values(1), abs=0.03)


@pytest.mark.slow
@pytest.mark.follows("missing-pairs")
def test_two_horns_give_the_directions_in_which_each_sees_a_wall():
    """The first stands at (0, 0), the second at (4, 1), and a wall at y = 3 mirrors them to (0, 6) and (4, 5)."""
    delay_ns = np.hypot(4, [1, 5]) / h.LIGHT * 1e9
    arrives_deg = [math.degrees(math.atan2(y, 4)) for y in (1, 5)]
    leaves_deg = [math.degrees(math.atan2(y - 1, -4)) for y in (0, 6)]
    rays = h.Rays(delay_ns, arrives_deg, [-60.0, -68.0], other_azimuth_deg=leaves_deg)
    first, second = np.meshgrid(h.circle(20), h.circle(30))
    horns = {"horn": h.Horn(30.0, offset_m=0.1), "other_horn": h.Horn(45.0, offset_m=0.15)}
    sweeps = scan(first, rays, beam=Beam(30, other=Beam(45)), other_azimuth_deg=second, snr_db=45, **horns)
    found = analysis.find_paths(sweeps)
    listed = [
        [path[name] for name in ("delay_ns", "azimuth_deg", "other_azimuth_deg")] for path in found.as_dict()["paths"]
    ]
    assert (np.abs(listed - np.c_[delay_ns, arrives_deg, leaves_deg]) < [0.05, 0.5, 0.5]).all()
    assert found.columns()["other_azimuth_deg"] == pytest.approx(leaves_deg, abs=0.5)
    assert not doubts(sweeps, analysis.find_paths)
    missing = sweeps[~((first == 20) & (second == 180)).ravel()]
    assert metric_errors(missing, rays)[0] < -0.5 and "omni_path_gain_db" in doubts(missing)["missing-pairs"].affects
    assert_mended(sweeps, rays)


@pytest.mark.slow
def test_the_bundled_scan_is_healthy_keeps_its_beam_through_an_export_and_names_its_mishaps(tmp_path):
    recording = acquire.run(campaign(base="horn-scan", columns=0), tmp_path / "scan.db", simulate=True)
    sweeps = acquire.load_sweeps(recording)
    assert not doubts(sweeps) and not doubts(sweeps, analysis.find_paths)
    acquire.export(recording, tmp_path / "scan.npz")
    again = acquire.load_sweeps(acquire.import_sweeps(tmp_path / "scan.npz", tmp_path / "again.db"))
    gains_db = [analysis.metrics(each).scan.omni_path_gain_db for each in (sweeps, again)]
    assert gains_db[1] == pytest.approx(gains_db[0])

    s21, rng = np.asarray(sweeps.s21), np.random.default_rng(0)
    point_noise = 10 ** (analysis.metrics(sweeps).mean_profile["noise_floor_db"] / 10) * s21.shape[1] / 1.5
    jammed = changed(sweeps, 7, s21[7] + noise_like(s21[7], np.mean(np.abs(s21[27]) ** 2), rng))
    assert {"rms_delay_spread_ns", "azimuth_spread_deg"} <= set(doubts(jammed)["odd-pointing"].affects)
    broken = changed(sweeps, slice(18, None), noise_like(s21[18:], point_noise, rng))
    assert doubts(broken)["dead-sector"].rows == tuple(range(18, 36))
