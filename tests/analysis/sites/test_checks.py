"""Mishaps of a study. Each is named with its site, and each remedy is followed to the right value."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import acquire
import analysis
from analysis import Site, Sweeps
from analysis.sites.influence import outliers
from tests.helpers import diffuse, noise

FREQUENCY_HZ = np.linspace(3e9, 5e9, 401)
DISTANCES_M = np.array([1.5, 2, 3, 4.5, 7, 9, 12, 15])
SITES = list(zip("abcdefgh", DISTANCES_M, strict=True))
EXPONENT = "conditions.los.close_in.parameters.exponent"


def channels(seed=0, direct=3.0):
    """Free space, with a tail of 10 ns. Each site (4, F) has its true loss and first arrival."""
    rng, sites = np.random.default_rng(seed), []
    for distance_m in DISTANCES_M:
        s21 = diffuse(rng, 4, 10, direct=direct, frequency_hz=FREQUENCY_HZ)
        first_s = (
            analysis.metrics(Sweeps(FREQUENCY_HZ, s21), link_figures=False).mean_profile["first_arrival_ns"] * 1e-9
        )
        s21 = s21 * np.exp(-2j * np.pi * FREQUENCY_HZ * (distance_m / 299792458 - first_s))
        sites.append(s21 / np.sqrt(np.mean(abs(s21) ** 2)) * 299792458 / (4 * np.pi * math.sqrt(15e18) * distance_m))
    return np.array(sites) * 10 ** (rng.normal(0, 0.7, (8, 1, 1)) / 20)


def sweeps_of(s21, distances_m=DISTANCES_M, noise_db=-110, every=1, condition="los"):
    s21 = (s21 + 10 ** (noise_db / 20) * noise(np.random.default_rng(1), *s21.shape)).reshape(-1, 401)[:, ::every]
    coords = {"site": np.repeat(list("abcdefgh"), 4), "distance_m": np.repeat(distances_m, 4)}
    return Sweeps(FREQUENCY_HZ[::every], s21, coords=coords, antennas_removed=True).assign(condition=condition)


def named(study, code):
    return {found.site: found for found in study.warnings if found.code == code}


def exponent(study):
    return study.conditions["los"].close_in.parameters["exponent"]


@pytest.fixture(scope="module")
def true():
    return channels()


@pytest.mark.parametrize("cable_ns", [0, 37])
def test_a_healthy_study_marks_no_path_loss_whatever_the_cables(true, cable_ns):
    study = acquire.study(sweeps_of(true * np.exp(-2j * np.pi * FREQUENCY_HZ * cable_ns * 1e-9)))
    assert exponent(study) == pytest.approx(2, abs=0.07)
    assert [path for path in study.marks("los") if "parameters" in path] == []


@pytest.mark.parametrize(
    ("factors", "wrong"),
    [(1 / 0.3048, "abcdefgh"), ([1, 1, 1, 1, 0.1, 1, 1, 1], "e"), ([1, 1, 1, 1, 10, 1, 1, 1], "e")],
)
@pytest.mark.follows("distance-contradicted")
def test_the_arrivals_give_the_distances_that_were_mistyped(true, factors, wrong):
    study = acquire.study(sweeps_of(true, DISTANCES_M * factors))
    found = named(study, "distance-contradicted")
    assert sorted(found) == list(wrong)
    assert {"exponent", EXPONENT} <= set(found["e"].affects)
    assert float(found["e"].split("distance of ")[1].split()[0]) == pytest.approx(7, abs=0.1)
    assert study.marks("los")["close_in.parameters.exponent"] == "!"
    assert "!" in repr(study).splitlines()[2]
    said_m = [float(found[name].split("distance of ")[1].split()[0]) if name in found else d for name, d in SITES]
    assert exponent(acquire.study(sweeps_of(true, said_m))) == pytest.approx(2, abs=0.07)


def test_arrivals_with_arbitrary_origins_accuse_no_distance(true):
    shifts_s = np.random.default_rng(0).uniform(0, 100e-9, (8, 1, 1)) - DISTANCES_M[:, None, None] / 299792458
    study = acquire.study(sweeps_of(true * np.exp(-2j * np.pi * FREQUENCY_HZ * shifts_s)))
    assert (named(study, "distance-contradicted"), list(named(study, "arrivals-not-timed"))) == ({}, [None])


@pytest.mark.parametrize(("at", "factor"), [(0, 0.0), (4, 0.2)], ids=["dead nearest site", "NLOS labelled LOS"])
@pytest.mark.follows("influential-site")
def test_a_site_that_alone_moves_the_fit_is_named_and_its_remedy_gives_the_true_fit(true, at, factor):
    sweeps = sweeps_of(true * np.where(np.arange(8) == at, factor, 1)[:, None, None])
    study = acquire.study(sweeps)
    ((name, found),) = named(study, "influential-site").items()
    assert (name, "shadowing_db" in found.affects) == ("abcdefgh"[at], True)
    assert study.conditions["los"].close_in.parameters["shadowing_db"] > 3
    assert f"`exclude='site={name}'`" in found.remedy
    mended = acquire.study(sweeps, processing=acquire.Processing(exclude=f"site={name}"))
    assert (exponent(mended), named(mended, "influential-site")) == (pytest.approx(2, abs=0.07), {})
    with pytest.raises(acquire.SounderError, match="names no site; they are a, b"):
        acquire.study(sweeps, processing=acquire.Processing(exclude="site=z"))


def test_two_outliers_do_not_hide_each_other_and_sound_values_seldom_have_one():
    rng, design = np.random.default_rng(0), np.c_[np.ones(14), np.linspace(0, 13, 14)]
    measured = np.zeros(14, bool)
    assert sorted(outliers(design, rng.normal(size=14) + 12 * np.isin(range(14), [5, 6]), measured, 0.05)) == [5, 6]
    alarms = np.mean([bool(outliers(design, rng.normal(size=14), measured, 0.05)) for _ in range(300)])
    assert 0.02 < alarms < 0.12


@pytest.mark.follows("aliased-site")
def test_strong_sites_are_not_censored_for_a_coarse_step_and_a_finer_one_clears_them():
    s21 = channels(direct=0.0)
    coarse = acquire.study(sweeps_of(s21, every=10))
    true_db = -10 * np.log10(np.mean(abs(s21[..., ::10]) ** 2, axis=(1, 2)))
    assert [site.loss_or_limit_db for site in coarse.sites] == pytest.approx(true_db, abs=1.3)
    assert exponent(coarse) == pytest.approx(2, abs=0.1)
    assert named(coarse, "aliased-site")
    fine = acquire.study(sweeps_of(s21))
    assert (exponent(fine), named(fine, "aliased-site")) == (pytest.approx(2, abs=0.07), {})


def test_a_raised_floor_without_aliasing_is_named_and_not_taken_for_signal(true):
    s21 = true.copy()
    s21[7] += 10 ** (-45 / 20) * noise(np.random.default_rng(2), 4, 401)
    study = acquire.study(sweeps_of(s21))
    assert (list(named(study, "raised-floor")), study.sites[7].below_noise) == (["h"], True)


@pytest.mark.follows("uncalibrated-site")
def test_a_run_without_a_reference_is_named_among_calibrated_ones(true):
    parts = [part for _, part in sweeps_of(true).groupby("site")]
    mixed = acquire.study(replace(part, source={"calibrated": at != 2}) for at, part in enumerate(parts))
    assert {name: found.severity for name, found in named(mixed, "uncalibrated-site").items()} == {"c": "invalid"}
    assert exponent(acquire.study(parts[:2] + parts[3:])) == pytest.approx(2, abs=0.07)
    bare = acquire.study(replace(part, source={"calibrated": False}) for part in parts).marks("los")
    assert (bare["close_in.parameters.exponent"], bare.get("parameters.exponent")) == ("!", None)


@pytest.mark.follows("unlike-dynamic-range")
def test_spreads_that_the_noise_cuts_are_marked_and_less_noise_gives_the_true_ones(true):
    def spreads(study):
        return [site.metrics["rms_delay_spread_ns"] for site in study.sites]

    noisy, clear = (acquire.study(sweeps_of(true, noise_db=level)) for level in (-66, -110))
    wrong = [site for site, a, b in zip(noisy.sites, spreads(noisy), spreads(clear), strict=True) if a < 0.75 * b]
    assert wrong
    assert all(any("rms_delay_spread_ns" in found.affects for found in site.warnings) for site in wrong)
    assert not [found for found in noisy.warnings if "threshold_db" in found.remedy]
    as_table = [replace(site, warnings=(), reception=None) for site in noisy.sites]
    (remedy,) = {found.remedy for found in named(analysis.study_sites(as_table), "unlike-dynamic-range").values()}
    quieter = acquire.study(sweeps_of(true, noise_db=-66 - float(remedy.split("with ")[1].split()[0])))
    assert spreads(quieter) == pytest.approx(spreads(clear), rel=0.1)


@pytest.mark.parametrize(("gain_db", "severity"), [(3, "note"), (20, "caution")])
@pytest.mark.follows("antenna-gain-included")
def test_the_direct_paths_show_whether_the_antennas_matter(true, gain_db, severity):
    """The direct path holds half of the power, so 3 dB more make it that of free space."""
    sweeps = replace(sweeps_of(true * 10 ** (gain_db / 20)), antennas_removed=False)
    assert named(acquire.study(sweeps), "antenna-gain-included")[None].severity == severity
    mended = acquire.study(sweeps, processing=acquire.Processing(antenna_gain=gain_db))
    assert (exponent(mended), named(mended, "antenna-gain-included")) == (pytest.approx(2, abs=0.07), {})


@pytest.mark.follows("raised-floor")
def test_a_finer_step_shows_the_one_site_whose_tail_was_aliased(true):
    s21 = true.copy()
    s21[7] = diffuse(np.random.default_rng(3), 4, 40, direct=0.0, first_ns=50, frequency_hz=FREQUENCY_HZ)
    s21[7] *= np.sqrt(np.mean(abs(true[7]) ** 2) / np.mean(abs(s21[7]) ** 2))
    s21[:7] = np.exp(-2j * np.pi * FREQUENCY_HZ * DISTANCES_M[:7, None, None] / 299792458)
    s21[:7] *= np.sqrt(np.mean(abs(true[:7]) ** 2, axis=(1, 2), keepdims=True))
    true_db = -10 * np.log10(np.mean(abs(true[7]) ** 2))
    coarse, fine = (acquire.study(sweeps_of(s21, noise_db=-95, every=every)) for every in (10, 1))
    assert float(named(coarse, "raised-floor")["h"].split("only ")[1].split()[0]) == pytest.approx(true_db, abs=1)
    assert (fine.sites[7].path_loss_db, named(fine, "raised-floor")) == (pytest.approx(true_db, abs=0.3), {})


@pytest.mark.follows("unknown-limit")
def test_a_finer_step_lifts_a_weak_site_over_its_limit():
    s21 = channels(direct=0.0) * np.where(np.arange(8) == 7, 0.1, 1)[:, None, None]
    coarse, fine = (acquire.study(sweeps_of(s21, noise_db=-88, every=every)) for every in (10, 1))
    true_db = -10 * np.log10(np.mean(abs(s21[7]) ** 2))
    assert list(named(coarse, "unknown-limit")) == ["h"] and coarse.sites[7].loss_limit_db < true_db
    assert fine.sites[7].path_loss_db == pytest.approx(true_db, abs=1)


def test_a_floor_that_stronger_sites_share_is_noise_and_leaves_no_doubt_of_a_weak_site(true):
    sweeps = sweeps_of(true, noise_db=-68)
    assert "noise-in-gain" in [found.code for found in analysis.measure_sites(sweeps.sel(site="h"))[0].warnings]
    study = acquire.study(sweeps)
    assert study.sites[7].path_loss_db == pytest.approx(-10 * np.log10(np.mean(abs(true[7]) ** 2)), abs=1)
    assert named(study, "noise-in-gain") == {}


def table(condition, slope, scatter_db, distances_m=DISTANCES_M):
    """Sites at 5 GHz, whose shadowing alternates."""
    losses_db = 46.43 + 10 * slope * np.log10(distances_m) + scatter_db * np.resize([1, -1, -1, 1], len(distances_m))
    rows = enumerate(zip(distances_m, losses_db, strict=True))
    return [Site(f"{condition}{at}", *row, condition, frequency_hz=5e9) for at, row in rows]


def test_a_site_with_the_wrong_label_marks_the_fit_that_it_is_missing_from():
    los, nlos = table("los", 2, 1), table("nlos", 3.2, 5)
    right, wrong = (analysis.study_sites([*los, *nlos[:7], replace(nlos[7], condition=c)]) for c in ("nlos", "los"))
    slopes = [each.conditions["nlos"].floating.parameters["exponent"] for each in (right, wrong)]
    assert abs(slopes[1] / slopes[0] - 1) > 0.1
    assert (wrong.marks("nlos")["parameters.exponent"], right.marks("nlos")) == ("?", {})


@pytest.mark.follows("twin-site", "repeated-sites")
def test_a_deleted_duplicate_and_a_renamed_site_give_the_fit_of_the_distinct_sites():
    sites = table("los", 2, 2)
    true = analysis.study_sites(sites).conditions["los"].close_in
    doubled = analysis.study_sites([*sites, replace(sites[0], name="again")])
    assert list(named(doubled, "twin-site")) == ["again"] and doubled.conditions["los"].close_in != true
    assert (
        analysis.study_sites(site for site in doubled.sites if site.name != "again").conditions["los"].close_in == true
    )

    others = [replace(site, path_loss_db=site.path_loss_db + 0.5) for site in sites]
    repeated = analysis.study_sites([*sites, *others])
    renamed = analysis.study_sites([*sites, *(replace(site, name=f"{site.name}b") for site in others)])
    assert named(repeated, "repeated-sites") and not named(renamed, "repeated-sites")
    x, y = np.array([(np.log10(site.distance_m) * 10, site.path_loss_db) for site in renamed.sites]).T
    half = stats.linregress(x, y).stderr * stats.t.ppf(0.975, 14)
    assert np.ptp(renamed.conditions["los"].floating.intervals["exponent"]) == pytest.approx(2 * half, rel=0.01)


@pytest.mark.follows("short-distance-span")
def test_over_a_short_span_the_close_in_exponent_is_right():
    study = analysis.study_sites(table("los", 2, 3, np.linspace(8, 12, 6)))
    assert abs(study.conditions["los"].floating.parameters["exponent"] - 2) > 0.5 and named(
        study, "short-distance-span"
    )
    assert exponent(study) == pytest.approx(2, abs=0.07) and "close_in.parameters.exponent" not in study.marks("los")


@pytest.mark.follows("loss-beyond-limit")
def test_a_floor_that_was_typed_as_a_loss_is_censored_once_it_is_left_empty():
    sites = [replace(site, loss_limit_db=75.0) for site in table("los", 3.2, 2)]
    typed, empty = (
        analysis.study_sites(replace(s, path_loss_db=lost_db) if s.path_loss_db > 75 else s for s in sites)
        for lost_db in (75.0, math.nan)
    )
    assert named(typed, "loss-beyond-limit") and exponent(typed) < 2.9
    assert exponent(empty) == pytest.approx(3.2, abs=0.15)


@pytest.mark.follows("site-gated-away")
def test_a_wider_gate_gives_the_loss_of_a_site_whose_paths_come_late(true):
    late = sweeps_of(true * np.exp(-2j * np.pi * FREQUENCY_HZ * 60e-9), noise_db=-70).sel(site="e")
    narrow, wide = (analysis.measure_sites(analysis.gated(late, (10e-9, end_s)))[0] for end_s in (60e-9, 170e-9))
    assert narrow.below_noise and [found.code for found in narrow.warnings] == ["site-gated-away"]
    assert wide.path_loss_db == pytest.approx(-10 * np.log10(np.mean(abs(true[4]) ** 2)), abs=0.3)


@pytest.mark.follows("no-profile")
def test_an_even_part_of_the_axis_takes_the_noise_out_of_a_loss(true):
    even, kept = sweeps_of(true, noise_db=-66), np.r_[0:380, 380:401:2]
    uneven = replace(even, frequency_hz=FREQUENCY_HZ[kept], s21=even.s21[:, kept])
    true_db, study = -10 * np.log10(np.mean(abs(true[7]) ** 2)), acquire.study(uneven)
    assert named(study, "no-profile") and study.sites[7].path_loss_db < true_db - 1
    for processing in (acquire.Processing(band_hz=(3e9, 4.89e9)), acquire.Processing(resample=True)):
        assert acquire.study(uneven, processing=processing).sites[7].path_loss_db == pytest.approx(true_db, abs=1)


def test_a_sites_diagnostic_marks_the_fit_only_if_the_fit_rests_on_that_site():
    def study(more_db, marked):
        found = (analysis.Diagnostic("A cable was loose.", "cable", "caution", ["path_loss_db"]),)
        losses_db = 40 + 20 * np.log10(DISTANCES_M) + [1, -1] * 4 + more_db * (np.arange(8) == 0)
        rows = enumerate(zip(DISTANCES_M, losses_db, strict=True))
        return analysis.study_sites(Site(str(at), *row, warnings=found * (at in marked)) for at, row in rows)

    assert (study(0, [0]).marks("all"), study(0, [0]).site_warnings) == ({}, ["0: A cable was loose."])
    assert study(15, [0]).marks("all")["parameters.exponent"] == "?"
    assert study(0, [0, 1, 2]).general_warnings[0].endswith("loose. The same kind of warning holds for 1, 2.")


def test_a_diagnostic_of_some_sweeps_reaches_their_site_with_their_rows_and_its_keys(true):
    found = analysis.Diagnostic("A spike.", "spike", "caution", ["path_gain_db", "rake_first_4"], rows=[9])
    study = acquire.study(replace(sweeps_of(true), warnings=(found,)))
    ((name, carried),) = named(study, "spike").items()
    assert (name, carried.rows, carried.affects) == ("c", (9,), ("path_loss_db", "path_gain_db"))


def test_a_faulty_sweep_is_named_by_its_row_among_all_sites(true):
    s21 = true.copy()
    s21[3, 1, 200] *= 300
    found = named(acquire.study(sweeps_of(s21)), "spike")["d"]
    assert (found.rows, "Among all sites' sweeps: 13." in found) == ((13,), True)


def test_the_decay_and_k_also_stand_under_the_keys_of_their_definitions(true):
    found = acquire.study(sweeps_of(true)).as_dict()
    for holder in (found["sites"][0], found["conditions"]["los"]["spreads"]):
        assert (holder["tail_decay_ns"], holder["first_path_k_factor_db"]) == (
            holder["decay_ns"],
            holder["k_factor_db"],
        )
    table = analysis.study_sites(Site(str(d), d, 40 + d, metrics={"k_factor_db": d}) for d in DISTANCES_M).as_dict()
    assert list(table["conditions"]["all"]["spreads"]) == ["k_factor_db"]
