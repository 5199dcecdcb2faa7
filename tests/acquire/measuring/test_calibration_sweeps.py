"""The isolation sweep and the closing reference, against the simulated bench's own crosstalk and drift."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import acquire
from acquire.errors import CampaignError, RunStopped
from acquire.measuring.watching import Watcher
from acquire.processing.calibration import Calibration
from acquire.processing.stitch import Calibrator
from drivers import Sweep
from tests.acquire.measuring.labs import FURTHER, NARROW, SITES, Operated, after, interrupt, sites
from tests.acquire.measuring.test_replay import everything
from tests.helpers import campaign, noise, raw_bytes, s21_of

BARE = {"simulation.room": {"decay": "off"}, "simulation.noise": "off"}
LEAKY = {"simulation.crosstalk": {"gain": "-50 dB", "delay": "1 ns"}, "calibration.isolation": True}
DRIFTING = {"simulation.drift": {"gain_per_hour": "2 dB", "delay_per_hour": "300 ps"}}
CLOSED = {"calibration.closing_reference": True}
SIMPLE_SITES = [{key: site[key] for key in ("name", "distance")} for site in (*SITES, FURTHER)]


def link(changes):
    return campaign(NARROW | BARE | {"sites": None, "distance": "3 m"} | changes, base="building", columns=2, rows=1)


def building(changes, count=3):
    return sites(BARE | changes, SIMPLE_SITES[:count], columns=2)


def codes(recording, **processing):
    return [found.code for found in acquire.load_sweeps(recording, acquire.Processing(**processing)).warnings]


def isolation_bytes(recording):
    return [sweep.s21.tobytes() for sweep in recording.isolation]


def version_of(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


@pytest.fixture(scope="module")
def isolated(tmp_path_factory):
    return acquire.run(link(LEAKY), tmp_path_factory.mktemp("isolated") / "r.db", simulate=True)


def test_the_crosstalk_is_taken_from_the_sweep_and_from_the_reference():
    rng, axis = np.random.default_rng(0), np.linspace(1e9, 2e9, 11)
    channel, chain, crosstalk = noise(rng, 3, 11)
    reference, isolation = [Sweep(axis, 0.1 * chain + crosstalk)], [Sweep(axis, crosstalk)]
    calibrator = Calibrator([axis], reference, Calibration(20.0), isolation)
    np.testing.assert_allclose(calibrator.calibrated(channel * chain + crosstalk), channel)


def test_an_isolation_sweep_gives_the_channel_of_an_analyser_that_does_not_leak(tmp_path, isolated):
    true = s21_of(acquire.run(link({}), tmp_path / "true.db", simulate=True))
    leaky = acquire.run(link(LEAKY | {"calibration.isolation": False}), tmp_path / "leaky.db", simulate=True)
    assert np.abs(s21_of(leaky) / true - 1).mean() > 0.3
    np.testing.assert_allclose(s21_of(isolated), true, rtol=1e-4)
    np.testing.assert_allclose(s21_of(isolated, conjugate=True), true.conj(), rtol=1e-4)
    np.testing.assert_allclose(s21_of(isolated, attenuation_db=36), true * 10 ** (-6 / 20), rtol=1e-4)
    assert (isolated.warnings(), version_of(isolated.path), version_of(leaky.path)) == ([], 3, 1)
    assert "isolation" in isolated.info()["calibration"]
    bare = acquire.replay(isolated, tmp_path / "bare.db", campaign=link({"calibration": {"reference": "none"}}))
    assert [acquire.load_sweeps(each).source["calibrated"] for each in (isolated, bare)] == [True, False]


def test_the_isolation_sweep_has_an_eighth_of_one_sweeps_noise(tmp_path):
    spec = link({"calibration.isolation": True, "simulation.noise": "-80 dBm", "sweep.if_bandwidth": "1 kHz"})
    recording = acquire.run(spec, tmp_path / "r.db", simulate=True)
    noise_dbm = 10 * np.log10(np.mean(np.abs(recording.isolation[0].s21) ** 2)) + spec.spec.sweep.power
    assert noise_dbm == pytest.approx(-80 - 9.03, abs=0.8)  # three standard errors of 251 points
    assert recording.warnings() == []


@pytest.mark.parametrize("task", ["isolation", "reference", "antennas"])
def test_a_run_that_dies_at_any_calibration_prompt_resumes_to_the_same_bits(tmp_path, isolated, task):
    with pytest.raises(KeyboardInterrupt):
        Operated(link(LEAKY), **{task: [interrupt]}).run(tmp_path / "r.db")
    again = Operated(link(LEAKY))
    resumed = again.run(tmp_path / "r.db")
    assert again.tasks == ["confirm", *["isolation", "reference"] * (task != "antennas"), "antennas"]
    assert (raw_bytes(resumed), isolation_bytes(resumed)) == (raw_bytes(isolated), isolation_bytes(isolated))


def test_the_isolation_sweep_goes_wherever_its_reference_goes(tmp_path, isolated):
    (tmp_path / "damaged.db").write_bytes(bytes(100) + isolated.path.read_bytes()[100:])
    acquire.export(isolated, tmp_path / "raw.npz", data="raw")
    unlisted = link(LEAKY | {"calibration.isolation": False})
    for copy in (
        acquire.replay(isolated, tmp_path / "replayed.db"),
        acquire.replay(isolated, tmp_path / "revised.db", campaign=link({})),
        acquire.run(unlisted, tmp_path / "borrowed.db", simulate=True, reference=isolated.path),
        acquire.recover(tmp_path / "damaged.db", tmp_path / "recovered.db"),
        acquire.import_sweeps(tmp_path / "raw.npz", tmp_path / "imported.db"),
    ):
        np.testing.assert_allclose(s21_of(copy), s21_of(isolated), rtol=1e-12)
        assert (len(copy.isolation), version_of(copy.path)) == (1, 3)
    without = acquire.replay(isolated, tmp_path / "without.db", campaign=unlisted)
    assert (without.isolation, version_of(without.path)) == ([], 1)
    np.testing.assert_array_equal(s21_of(without), s21_of(acquire.run(unlisted, tmp_path / "u.db", simulate=True)))


def test_a_campaign_that_asks_for_isolation_is_never_served_without(tmp_path):
    lacking = acquire.run(link(LEAKY | {"calibration.isolation": False}), tmp_path / "r.db", simulate=True)
    for attempt in (
        lambda: acquire.run(link(LEAKY), lacking.path, simulate=True, resume=True),
        lambda: acquire.run(link(LEAKY), tmp_path / "new.db", simulate=True, reference=lacking.path),
        lambda: acquire.replay(lacking, tmp_path / "new.db", campaign=link(LEAKY)),
    ):
        with pytest.raises(CampaignError, match=r"calibration\.isolation"):
            attempt()


@pytest.mark.parametrize(("first", "second"), [("reference",) * 2, ("isolation",) * 2, ("reference", "isolation")])
def test_loads_and_reference_path_that_were_mixed_up_stop_the_run(tmp_path, first, second):
    lab = Operated(
        link(LEAKY),
        isolation=[lambda: lab.simulation.bench.connect(first)],
        reference=[lambda: lab.simulation.bench.connect(second)],
    )
    with pytest.raises(RunStopped, match="isolation sweep is nearly as strong"):
        lab.run(tmp_path / "r.db")
    assert acquire.Recording(tmp_path / "r.db").reference is None


@pytest.mark.slow
@pytest.mark.follows("fading-isolation")
def test_an_isolation_sweep_through_the_antennas_is_named_and_its_remedy_works(tmp_path):
    room = {"simulation.room": {"decay": "7 ns", "mirrors": {"order": 1}}}
    lab = Operated(
        link(room | {"calibration.isolation": True}), isolation=[lambda: lab.simulation.bench.connect("antennas")]
    )
    wrong = lab.run(tmp_path / "r.db")
    assert "fading-isolation" in codes(wrong)
    mended = acquire.replay(wrong, tmp_path / "mended.db", campaign=link(room | {"calibration.isolation": False}))
    assert codes(mended) == []
    np.testing.assert_array_equal(s21_of(mended), s21_of(acquire.run(link(room), tmp_path / "true.db", simulate=True)))


def carrying(spec, **answers):
    """Each site takes twenty minutes to set up."""
    lab = Operated(spec, site=[lambda: lab.lab.clock.sleep(1200)] * 9, **answers)
    return lab


@pytest.mark.parametrize(
    "more", [{}, LEAKY, {"quality.check_interval": "off"}], ids=["checks", "isolation", "no checks"]
)
@pytest.mark.follows("closing-drift")
def test_a_closing_reference_measures_the_drift_across_sites_and_the_remedy_takes_it_out(tmp_path, more):
    true = s21_of(acquire.run(building({}), tmp_path / "true.db", simulate=True))
    recording = carrying(building(DRIFTING | CLOSED | more)).run(tmp_path / "r.db")
    hours = (recording.closing_references[0].time - recording.reference.time) / 3600
    (closing,) = recording.info()["closing_references"]
    assert (closing["gain_db"], closing["delay_s"]) == pytest.approx((2 * hours, 300e-12 * hours), rel=0.01)
    assert closing["phase_deg"] == pytest.approx(-360 * 3.5e9 * 300e-12 * hours, rel=0.01)  # more than a turn
    assert f"drifted by {closing['gain_db']:+.2f} dB" in recording.events[-1].message
    assert (codes(recording), codes(recording, correct_drift=True)) == (["closing-drift"], ["steady-drift"])
    assert np.abs(s21_of(recording)[-1] / true[-1]).min() > 1.2
    np.testing.assert_allclose(s21_of(recording, correct_drift=True), true, rtol=0.01)
    again = acquire.replay(recording, tmp_path / "again.db")
    assert (everything(again), again.reference_drift) == (everything(recording), recording.reference_drift)


@pytest.mark.slow
def test_a_steady_rig_is_reported_without_a_warning_in_a_file_that_earlier_releases_read(tmp_path):
    recording = acquire.run(building(CLOSED, 2), tmp_path / "r.db", simulate=True)
    assert (recording.warnings(), version_of(recording.path)) == ([], 2)
    assert "drifted by +0.00 dB" in recording.events[-1].message


@pytest.mark.slow
def test_a_run_that_dies_at_the_closing_prompt_resumes_there_and_added_sites_are_closed_again(tmp_path):
    path = tmp_path / "r.db"
    with pytest.raises(KeyboardInterrupt):
        Operated(building(CLOSED, 2), reference=[None, interrupt]).run(path)
    assert "closing reference sweep is missing" in Watcher(path).state()["detail"]
    closer = Operated(building(CLOSED, 2))
    assert (len(closer.run(path).closing_references), closer.tasks) == (1, ["confirm", "reference"])
    idle = Operated(building(CLOSED, 2))
    assert (idle.run(path).status, idle.tasks) == ("complete", [])
    further = Operated(building(CLOSED, 3))
    further.simulation.bench.connect("reference")
    recording = further.run(path)
    assert further.tasks == ["confirm", "antennas", "where", "site", "reference"]
    assert (len(recording.closing_references), recording.warnings()) == (2, [])
    assert raw_bytes(recording) == raw_bytes(acquire.run(building(CLOSED, 3), tmp_path / "whole.db", simulate=True))


@pytest.mark.slow
def test_a_closing_reference_that_is_far_off_is_asked_for_again_and_never_passes_for_drift(tmp_path):
    def lab_with(losses_db):
        def lose(loss_db):
            bench = lab.simulation.bench
            lab.simulation.emulators["analyser"].bench = replace(
                bench, reference_path=(*bench.reference_path, lambda f: 10 ** (-loss_db / 20) + 0j * f), _chains={}
            )

        lab = Operated(building(CLOSED, 2), reference=[None, *(lambda db=db: lose(db) for db in losses_db)])
        return lab

    mended = lab_with([10, 0])
    assert mended.run(tmp_path / "mended.db").warnings() == []
    assert "-10.0 dB; are these the same attenuators?" in mended.asked[-1][1]
    broken = lab_with([10, 10]).run(tmp_path / "broken.db")
    assert (codes(broken), "closing-step" in codes(broken, correct_drift=True)) == (["closing-step"], True)
    np.testing.assert_allclose(s21_of(broken, correct_drift=True), s21_of(broken), rtol=1e-6)


@pytest.mark.slow
def test_a_closing_sweep_through_the_antennas_is_not_stored(tmp_path):
    spec = link(CLOSED | {"simulation.room": {"decay": "7 ns", "mirrors": {"order": 1}}})
    lab = Operated(spec, reference=[None, *[lambda: lab.simulation.bench.connect("antennas")] * 2])
    with pytest.raises(RunStopped, match=r"closing reference sweep .* fades like a radio channel"):
        lab.run(tmp_path / "r.db")
    assert acquire.Recording(tmp_path / "r.db").closing_references == []


@pytest.mark.slow
def test_a_cable_that_comes_off_within_a_site_is_not_spread_over_its_good_sweeps(tmp_path):
    def pull():
        bench = lab.simulation.bench
        weak = (*bench.always_in_path, lambda frequency_hz: 0.1 + 0j * frequency_hz)
        lab.simulation.emulators["analyser"].bench = replace(bench, always_in_path=weak, _chains={})

    lab = Operated(building({}, 2))
    recording = lab.run(tmp_path / "r.db", listeners=[after(4, pull)])
    assert recording.drift[-1][1].gain_db == pytest.approx(-20, abs=0.1)
    corrected = acquire.load_sweeps(recording, acquire.Processing(correct_drift=True))
    np.testing.assert_allclose(corrected.s21, s21_of(recording), rtol=1e-6)
    assert [found.rows for found in corrected.warnings if found.code == "drift-step"] == [(3,)]
