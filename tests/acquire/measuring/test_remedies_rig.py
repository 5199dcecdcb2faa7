"""Mishaps of a run. Each remedy is followed, and the sweeps are then those of the simulated room."""

import ast
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import acquire
from acquire import Processing
from tests.acquire.measuring.labs import NARROW, Operated, after, cut_short, sites
from tests.acquire.measuring.test_both_ends_rig import mimo
from tests.acquire.measuring.test_calibration_sweeps import BARE, CLOSED, DRIFTING, SIMPLE_SITES, building, carrying
from tests.acquire.measuring.test_series import series, starts_s
from tests.acquire.measuring.test_signal_paths import SMALL
from tests.helpers import campaign, s21_of, sounder

pytestmark = pytest.mark.slow


def line(changes=None, columns=6):
    return campaign(
        NARROW | BARE | {"sites": None, "distance": "3 m"} | (changes or {}), base="building", columns=columns, rows=1
    )


def said(recording, **processing):
    return {found.code: found for found in acquire.load_sweeps(recording, Processing(**processing)).warnings}


def spelt_out(diagnostic):
    """The arguments that its remedy gives."""
    return {name: ast.literal_eval(text) for name, text in re.findall(r"`(\w+)=([^`]+)`", diagnostic)}


def errors(recording, spec, **processing):
    """Each sweep's RMS difference from the room's channel, over the channel's own."""
    sweeps = acquire.load_sweeps(recording, Processing(**processing))
    names = sweeps.coords.get("site", [None] * len(sweeps))
    rooms = [acquire.simulated_room(spec, site=name) for name in names]
    true = [room.channel(tuple(at), sweeps.frequency_hz) for room, at in zip(rooms, sweeps.position_m, strict=True)]
    return np.linalg.norm(sweeps.s21[:] - true, axis=1) / np.linalg.norm(true, axis=1)


def lose(lab, loss_db, part="always_in_path"):
    """From now on the rig has this much more loss than it began with."""
    bench = lab.simulation.bench
    weak = (*getattr(bench, part), lambda frequency_hz: 10 ** (-loss_db / 20) + 0j * frequency_hz)
    lab.simulation.emulators["analyser"].bench = replace(bench, **{part: weak}, _chains={})


FAINT = {"simulation.noise": "-82 dBm", "sweep.power": "-30 dBm", "calibration.attenuators": ["10 dB"]}
LOUD = {"simulation.hpa": {"gain": "65 dB"}, "distance": "1 m", "calibration.attenuators": ["80 dB"]}


@pytest.mark.follows("low-snr", "overload")
@pytest.mark.parametrize(
    ("code", "cause", "remedy"),
    [
        ("low-snr", FAINT, {"sweep.power": "0 dBm"}),
        ("low-snr", FAINT, {"sweep.if_bandwidth": "1 Hz"}),
        ("overload", LOUD, {"sweep.power": "-30 dBm"}),
    ],
)
def test_another_setting_gives_the_channel(tmp_path, code, cause, remedy):
    wrong, mended = (
        acquire.run(line(changes, 2), tmp_path / name, simulate=True)
        for name, changes in (("a.db", cause), ("b.db", cause | remedy))
    )
    assert (code in said(wrong), said(mended)) == (True, {})
    assert errors(wrong, line(cause, 2)).min() > 0.2 > 2 * errors(mended, line(cause, 2)).max()


@pytest.mark.follows("seam")
def test_the_positions_with_a_bad_seam_are_named_by_their_indices(tmp_path):
    lab = Operated(campaign({"simulation.noise": "off"}))
    bench, measure = lab.simulation.bench, lab.simulation.bench.measure

    def spoilt(frequency_hz, *arguments):
        """An empty sweep comes first, so that rows and indices differ."""
        x_m, y_m = bench.antenna_position()
        factor = {0.01: 0, 0.02: -1 if frequency_hz[0] == 4e9 else 1}.get(x_m, 1) if not y_m else 1
        return factor * measure(frequency_hz, *arguments)

    bench.measure = spoilt
    recording = lab.run(tmp_path / "r.db")
    remedy = spelt_out(said(recording)["seam"])
    assert (remedy, "seam" in said(recording, **remedy)) == ({"exclude": "2"}, False)
    assert errors(recording, lab.spec).max() > 0.5 > 100 * errors(recording, lab.spec, **remedy).max()


CHECKED = DRIFTING | {"instruments.stage.settle": "10 min", "quality.check_interval": "15 min"}


@pytest.mark.follows("drift")
def test_steady_drift_is_taken_out(tmp_path):
    spec = line(CHECKED | {"simulation.drift.delay_per_hour": "50 ps"})
    recording = acquire.run(spec, tmp_path / "r.db", simulate=True)
    remedy = spelt_out(said(recording)["drift"])
    assert not said(recording, **remedy)
    # What drifted between the reference sweep and the first position stays.
    assert np.ptp(errors(recording, spec)) > 0.5 > 100 * np.ptp(errors(recording, spec, **remedy))


@pytest.mark.follows("drift-step")
@pytest.mark.parametrize("losses_db", [{9: 20}, {4: 20, 6: 0}, {2: 20, 4: 0, 10: -10}], ids=str)
def test_without_the_positions_after_each_step_the_drift_of_the_others_is_taken_out(tmp_path, losses_db):
    lab = Operated(line(CHECKED | {"simulation.drift": {"gain_per_hour": "1 dB"}}, 12))
    listeners = [after(done, lambda loss_db=loss_db: lose(lab, loss_db)) for done, loss_db in losses_db.items()]
    recording = lab.run(tmp_path / "r.db", listeners=listeners)
    steps = [found for found in recording.warnings() if found.code == "drift-step"]
    assert len(steps) == np.count_nonzero(list(losses_db.values()))
    remedy = {"exclude": [spelt_out(found)["exclude"] for found in steps], "correct_drift": True}
    assert {found.severity for found in said(recording, **remedy).values()} == {"note"}
    left = errors(recording, lab.spec, **remedy)
    assert (len(left) > 3, left.max() < 0.03, np.ptp(left) < 0.002) == (True,) * 3


@pytest.mark.follows("drift-between-sites")
def test_a_closing_reference_gives_the_drift_between_sites(tmp_path):
    unclosed, closed = (carrying(building(DRIFTING | more)) for more in ({}, CLOSED))
    recordings = unclosed.run(tmp_path / "a.db"), closed.run(tmp_path / "b.db")
    assert ["drift-between-sites" in said(each, correct_drift=True) for each in recordings] == [True, False]
    before, then = (errors(each, closed.spec, correct_drift=True).max() for each in recordings)
    assert before > 0.2 > 20 * then


@pytest.mark.follows("closing-step")
def test_positions_that_are_measured_again_show_when_the_rig_failed(tmp_path):
    lab = Operated(line(CLOSED | {"quality.check_interval": "off"}))
    broken = lab.run(tmp_path / "a.db", listeners=[after(4, lambda: lose(lab, 10))])
    assert "closing-step" in said(broken)
    again = acquire.run(lab.spec, tmp_path / "b.db", simulate=True)
    off = np.flatnonzero(np.abs(s21_of(broken) / s21_of(again)).mean(axis=1) < 0.9).tolist()
    assert (off, errors(broken, lab.spec, exclude=off).max() < 1e-3) == ([4, 5], True)


@pytest.mark.follows("changed-rig")
def test_the_positions_before_a_changed_rig_are_right(tmp_path):
    lab = Operated(line())
    cut_short(lab.spec, tmp_path / "r.db", 4)
    lab.lab.clock.sleep(3600)
    lose(lab, 3)
    recording = lab.run(tmp_path / "r.db", accept_changed_rig=True)
    remedy = spelt_out(said(recording)["changed-rig"])
    assert errors(recording, lab.spec)[4:].min() > 0.25
    for each in (recording, acquire.replay(recording, tmp_path / "replayed.db")):
        assert errors(each, lab.spec, **remedy) == pytest.approx([0] * 4, abs=1e-3)


@pytest.mark.follows("unmoved-antennas")
def test_a_site_at_which_the_rig_did_not_stand_is_left_out_and_measured_again(tmp_path):
    def run(spec):
        lab = Operated(spec)
        lab.lab = replace(lab.lab, arrive=lambda site: lab.simulation.carry_to(site.replace("b", "a")))
        return lab.run(tmp_path / "r.db")

    listed = SIMPLE_SITES[:3]
    remedy = spelt_out(said(run(sites(BARE, listed, 2)))["unmoved-antennas"])
    recording = run(spec := sites(BARE, [*listed, listed[1] | {"name": "again"}], 2))
    assert list(said(recording, **remedy)) == ["excluded"]
    assert errors(recording, spec, **remedy) == pytest.approx([0] * 6, abs=1e-3)
    studied = sounder("study", recording.path, "--exclude", remedy["exclude"], "--json")
    assert [site["site"] for site in json.loads(studied.out)["sites"]] == ["a", "c", "again"], studied.err


@pytest.mark.follows("crosstalk")
def test_an_isolation_sweep_takes_out_what_passed_for_the_first_path(tmp_path):
    for isolation, first_ns in ((False, 0), (True, 10)):
        leaky = {"simulation.crosstalk": {"gain": "-58 dB", "delay": "0 ns"}, "calibration.isolation": isolation}
        spec = line(leaky | {"simulation.room": {"decay": "7 ns", "ideal_antennas": True}})
        result = acquire.metrics(acquire.run(spec, tmp_path / f"{isolation}.db", simulate=True))
        assert ("crosstalk" in {found.code for found in result.warnings}) != isolation
        assert result.mean_profile["first_arrival_ns"] == pytest.approx(first_ns, abs=0.2)


@pytest.mark.follows("uneven-references")
def test_a_replay_with_new_references_mends_one_that_was_only_leakage(tmp_path):
    def leak():
        bench = lab.simulation.bench
        bench.reference_path = (*bench.reference_path, lambda frequency_hz: 1e-3 + 0j * frequency_hz)
        bench._chains.clear()

    lab = Operated(mimo(SMALL), reference=[None, None, None, leak])
    wrong, good = lab.run(tmp_path / "a.db"), acquire.run(lab.spec, tmp_path / "b.db", simulate=True)
    assert "pol H, other_pol H" in said(wrong)["uneven-references"]
    mended = acquire.replay(wrong, tmp_path / "c.db", campaign=mimo(SMALL | {"calibration.reference": str(good.path)}))
    assert not said(mended)
    np.testing.assert_allclose(s21_of(mended), s21_of(good), rtol=1e-6)


@pytest.mark.follows("missed-interval")
@pytest.mark.parametrize(
    ("interval_s", "changes"), [(0.1, {"band.step": "50 MHz"}), (0.1, {"sweep.if_bandwidth": "10 kHz"}), (0.5, {})]
)
def test_a_shorter_sweep_or_a_longer_interval_keeps_the_schedule(tmp_path, interval_s, changes):
    slow = {"sweep.if_bandwidth": "1 kHz", "expected_decay": "1 ns"}
    assert "missed-interval" in said(acquire.run(series(6, "0.1 s", slow), tmp_path / "a.db", simulate=True))
    kept = acquire.run(series(6, f"{interval_s} s", slow | changes), tmp_path / "b.db", simulate=True)
    assert not said(kept)
    np.testing.assert_allclose(np.diff(starts_s(kept)), interval_s, atol=0.002)
