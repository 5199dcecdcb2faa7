"""Mishaps of the simulated rig over a campaign of sites, and the remedies that `study` advises."""

import json
import math
from dataclasses import replace

import pytest

import acquire
from tests.acquire.measuring.labs import Operated, after, sites
from tests.helpers import campaign, sounder

LISTED = [
    {"name": f"s{at}", "distance": f"{distance_m} m", "condition": "los", "simulation": {"room": "hall"}}
    for at, distance_m in enumerate((1.5, 2.5, 4, 6, 9, 14))
]
DRIFTING = {"simulation.drift": {"gain_per_hour": "0.8 dB"}}


def run(path, changes=None, listed=LISTED, listeners=lambda lab: ()):
    """Each site takes forty minutes to set up."""
    lab = Operated(sites(changes, listed), site=[lambda: lab.lab.clock.sleep(2400)] * 9)
    return lab.run(path, listeners=listeners(lab))


def studied(inputs, **processing):
    return acquire.study(inputs, processing=acquire.Processing(antenna_gain=0.0, **processing))


def exponent(study):
    return study.conditions["los"].floating.parameters["exponent"]


def of_loss(study):
    return [found for found in study.warnings if "path_loss_db" in found.affects]


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    study = studied(run(tmp_path_factory.mktemp("healthy") / "r.db"))
    assert of_loss(study) == []
    return study


@pytest.mark.slow
@pytest.mark.follows("drift-across-sites")
def test_a_drift_under_each_sites_limit_is_named_until_a_closing_reference_corrects_it(tmp_path, healthy):
    recording = run(tmp_path / "r.db", DRIFTING)
    for study in (studied(recording), studied(recording, correct_drift=True)):
        assert abs(exponent(study) - exponent(healthy)) > 0.2
        last = of_loss(study)[-1]
        assert (last.code, last.site, "exponent" in last.affects) == ("drift-across-sites", "s5", True)
        drift_db = float(last.split("drifted by ")[1].split()[0])
        assert drift_db == pytest.approx(healthy.sites[5].path_loss_db - study.sites[5].path_loss_db, abs=0.8)
    closed = run(tmp_path / "closed.db", DRIFTING | {"calibration.closing_reference": True})
    assert "parameters.exponent" in studied(closed).marks("los")
    mended = studied(closed, correct_drift=True)
    assert (exponent(mended), of_loss(mended)) == (pytest.approx(exponent(healthy), abs=0.02), [])


@pytest.mark.slow
def test_a_cable_that_came_off_is_not_taken_for_drift_and_leaving_its_site_out_gives_the_true_fit(tmp_path, healthy):
    def listeners(lab):
        analyser = lab.simulation.emulators["analyser"]

        def lose(loss_db):
            bench = lab.simulation.bench
            analyser.bench = replace(
                bench, always_in_path=(*bench.always_in_path, lambda f: 10 ** (-loss_db / 20) + 0j * f), _chains={}
            )

        return [after(16, lambda: lose(25))]

    recording = run(tmp_path / "r.db", listeners=listeners)
    for study in (studied(recording), studied(recording, correct_drift=True)):
        assert study.sites[5].path_loss_db > healthy.sites[5].path_loss_db + 2
        assert {found.site for found in of_loss(study)} == {"s5"}
        assert not [found for found in study.warnings if "correct_drift" in found or "correct-drift" in found]
    mended = studied(recording, exclude="site=s5")
    assert [site.path_loss_db for site in mended.sites] == pytest.approx([s.path_loss_db for s in healthy.sites[:5]])
    assert of_loss(mended) == []


@pytest.mark.slow
def test_a_run_without_a_reference_is_named_among_calibrated_ones(tmp_path):
    bare = run(tmp_path / "bare.db", {"calibration": {"reference": "none"}}, LISTED[5:])
    study = studied([run(tmp_path / "r.db", listed=LISTED[:5]), bare])
    assert [found.site for found in of_loss(study) if found.code == "uncalibrated-site"] == ["s5"]


@pytest.mark.slow
def test_a_coarse_step_keeps_the_buildings_exponent_and_names_the_aliased_sites(tmp_path):
    spec = campaign({"band.step": "30 MHz", "expected_decay": "3 ns"}, base="building", columns=3, rows=3)
    study = studied(acquire.run(spec, tmp_path / "r.db", simulate=True))
    low, high = study.conditions["nlos"].close_in.intervals["exponent"]
    assert 2.3 < low < 3.0 < high < 3.5  # a fine step gives 3.0; false limits would give 5
    assert {site.name for site in study.sites if site.below_noise} <= {"archive", "stairwell", "workshop"}
    assert "aliased-site" in {found.code for found in of_loss(study)}


def fits(tmp_path, rows, *flags, command="study"):
    """The JSON for a table whose rows hold a condition, a distance, a frequency, a loss and its limit."""
    lines = [
        "condition,distance_m,frequency_ghz,path_loss_db,loss_limit_db",
        *(",".join(map(str, row)) for row in rows),
    ]
    (tmp_path / "t.csv").write_text("\n".join(lines))
    found = json.loads(sounder(command, tmp_path / "t.csv", "--json", *flags).out)
    return found, [each["code"] for each in found["diagnostics"]]


def links(condition, slope, ghz=5):
    free_db = 20 * math.log10(4 * math.pi * ghz / 0.299792458)
    scatter_db = zip((1.5, 2, 3, 5, 8, 12, 18, 27), (2, -2, -2, 2) * 2, strict=True)
    return [
        (condition, at_m, ghz, round(free_db + 10 * slope * math.log10(at_m) + db, 2), "") for at_m, db in scatter_db
    ]


def close_in(found, condition):
    return found["conditions"][condition]["close_in"]["parameters"]["exponent"]


@pytest.mark.follows("failed-row")
def test_with_their_limit_the_failed_links_no_longer_lower_the_exponent(tmp_path):
    def failed(limit):
        return fits(tmp_path, [(*row[:3], "nan", limit) if row[3] > 81 else row for row in links("nlos", 3)])

    (without, codes), (censored, later_codes) = failed(""), failed(81)
    assert "failed-row" in codes and "failed-row" not in later_codes
    assert abs(close_in(censored, "nlos") - 3) < min(0.1, abs(close_in(without, "nlos") - 3))


@pytest.mark.follows("several-bands")
def test_one_band_of_several_gives_its_own_exponent(tmp_path):
    rows = links("nlos", 2.5) + links("nlos", 3.5, 28)
    assert "several-bands" in fits(tmp_path, rows)[1]
    assert close_in(fits(tmp_path, rows, "--band", "20GHz:30GHz")[0], "nlos") == pytest.approx(3.5, abs=0.05)


@pytest.mark.follows("pooled-conditions")
def test_study_parts_the_conditions_that_pathloss_pools(tmp_path):
    rows = links("los", 2) + links("nlos", 3.5)
    assert "pooled-conditions" in fits(tmp_path, rows, command="pathloss")[1]
    assert [close_in(fits(tmp_path, rows)[0], name) for name in ("los", "nlos")] == pytest.approx([2, 3.5], abs=0.05)
