"""Whole campaigns on the simulated rig, against the room's known physics."""

from dataclasses import replace

import numpy as np
import pytest
import skrf

import acquire
import analysis
import campaigns
from acquire import CampaignError, Processing, RecordingError, RunStopped, SounderError
from acquire.measuring.simulation import simulate
from drivers import SettingRefused
from drivers.simulated import Fault, coax
from tests.helpers import FREQUENCY_HZ, campaign, campaign_text, raw_bytes, s21_of

QUIET = {"simulation.noise": "off", "simulation.room.decay": "3 ns"}
QUICKEST = {"instruments.analyser.driver": "keysight-pna"}  # one sweep for the band, so the least emulating
SOURCE = {"instruments.source": {"driver": "wiltron68b", "resource": "GPIB0::5::INSTR"}}


def truth(spec, sweeps):
    room = acquire.simulated_room(spec)
    return np.array([room.channel(tuple(at), sweeps.frequency_hz) for at in sweeps.position_m])


def assert_true_channel(spec, recording, rtol=1e-5, **processing):
    sweeps = acquire.load_sweeps(recording, Processing(**processing))
    np.testing.assert_allclose(np.asarray(sweeps.s21), truth(spec, sweeps), rtol=rtol)


def run_on(simulation, spec, path, **options):
    return acquire.run(spec, path, simulate=True, **{"lab": simulation.lab} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"calibration.cable.removed": False},
        SOURCE,
        {"instruments.analyser.sweep_wait": "wfs", "sweep.averages": 4},
        {"instruments.stage.direction": ["-", "+"], "band.stop": "7 GHz"},
        {"instruments.stage.driver": "isel", "instruments.stage.steps_per_mm": 160},
        {"instruments.stage": {"driver": "manual"}},
        {"simulation.lna": {"gain": "10 dB"}},
    ],
    ids=str,
)
def test_without_noise_the_calibrated_sweeps_are_the_rooms_channel(tmp_path, changes):
    spec = campaign(QUIET | changes)
    recording = acquire.run(spec, tmp_path / "r.db", simulate=True)
    assert (recording.status, recording.warnings()) == ("complete", [])
    assert_true_channel(spec, recording)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("driver", "sweeps", "rtol"),
    [
        ("wiltron360", 4, 3e-7),
        ("scpi", 1, 1e-11),
        ("keysight-ena", 2, 1e-11),
        ("rs-znb", 1, 1e-11),
        ("rs-zva", 1, 1e-11),
        ("copper-mountain", 1, 2e-11),
        ("librevna", 1, 2e-5),
    ],
)
def test_one_campaign_gives_the_same_channel_on_every_analyser(tmp_path, driver, sweeps, rtol):
    spec = campaign(QUIET | {"band.stop": "6 GHz", "band.step": "2 MHz", "instruments.analyser.driver": driver})
    recording = acquire.run(spec, tmp_path / "r.db", simulate=True)
    assert len(recording.manifest.bands) == sweeps
    assert_true_channel(spec, recording, rtol)


def test_line_of_sight_arrives_after_distance_over_c(demo):
    sweeps = acquire.load_sweeps(demo)
    distance_m = np.linalg.norm(sweeps.position_m - (0.29, 4.07), axis=1)
    error_ns = analysis.metrics(sweeps).positions["first_arrival_ns"] - distance_m / 0.299792458
    assert np.abs(error_ns[sweeps.regions["los"]]).max() < 0.1


def test_the_rig_takes_the_time_that_the_plan_says(demo):
    assert demo.events[-1].time - demo.events[0].time == pytest.approx(
        acquire.plan("demo").as_dict()["duration_s"], rel=0.01
    )
    assert demo.path.stat().st_size == pytest.approx(acquire.plan("demo").disk_bytes, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("decay_ns", [6, 10, 25])
@pytest.mark.parametrize("scene", ["plain", "noisy", "gap"])
def test_the_fit_finds_the_rooms_decay(tmp_path, decay_ns, scene):
    noise_dbm = {6: -46, 10: -36, 25: -27}[decay_ns]
    changes = {"plain": {}, "noisy": {"simulation.noise": f"{noise_dbm} dBm"}, "gap": {"simulation.room.gap": "8 ns"}}
    changes = changes[scene] | {"simulation.room.decay": f"{decay_ns} ns"} | QUICKEST
    spec = campaign(changes | {"quality.overload": "20 dBm", "calibration.attenuators": ["20 dB"]}, columns=0)
    model = acquire.fit(acquire.run(spec, tmp_path / "r.db", simulate=True, seed=decay_ns + len(scene)))
    assert model.parameters["decay_ns"] == pytest.approx(decay_ns, rel=0.05)
    assert scene != "noisy" or model.range_ns[1] < 49
    assert scene != "gap" or model.range_ns[0] > 8


@pytest.mark.slow
def test_the_sheets_shadow_shows_in_r_and_the_fit_outranks_the_presets(demo):
    model = acquire.fit(demo)
    assert model.regions["los"].parameters["r_db"] > model.regions["blocked"].parameters["r_db"] + 20
    names = ["room-iii", "room-iii-blocked", "802.15.3a-cm2", "802.15.4a-cm3", "turin-los", "cassioli"]
    result = analysis.compare(acquire.load_sweeps(demo), {n: n for n in names} | {"own": model}, count=60)
    assert result.matches[0].model == "own"
    assert [match.model for match in result.matches if match.cannot_cover] == ["turin-los", "cassioli"]


def test_a_mistyped_attenuator_is_corrected_afterwards(tmp_path):
    spec = campaign(QUIET | {"simulation.attenuation": "46 dB"})
    recording = acquire.run(spec, tmp_path / "r.db", simulate=True)
    assert_true_channel(spec, recording, attenuation_db=46)
    np.testing.assert_allclose(s21_of(recording), s21_of(recording, attenuation_db=46) * 10 ** (6 / 20))


def test_parts_from_touchstone_files_travel_inside_the_recording(tmp_path):
    def write_part(name, frequency_hz, s21):
        network = skrf.Network(f=frequency_hz, f_unit="Hz", s=s21[:, None, None] * np.array([[0, 1], [1, 0]]))
        network.write_touchstone(tmp_path / "parts" / name)

    (tmp_path / "parts").mkdir()
    write_part("pad", FREQUENCY_HZ[::50], 0.01 * np.exp(-1j * FREQUENCY_HZ[::50] / 3e9))
    write_part("cable", FREQUENCY_HZ, coax(5, 0.7, 0.3, 1e9)(FREQUENCY_HZ))
    write_part("coarse", FREQUENCY_HZ[::10], coax(5, 0.7, 0.3, 1e9)(FREQUENCY_HZ[::10]))
    write_part("short", FREQUENCY_HZ[:900], np.ones(900))

    def with_cable(name):
        parts = {"attenuators": ["parts\\pad.s2p"], "cable": {"removed": True, "file": f"parts/{name}.s2p"}}
        return acquire.parse_campaign(campaign_text(QUIET | {"calibration": parts}), folder=tmp_path)

    for name, message in [("coarse", "turns too far"), ("short", r"covers 2 to 5\.596 GHz")]:
        with pytest.raises(SounderError, match=message):
            acquire.run(with_cable(name), tmp_path / "r.db", simulate=True)
    acquire.run(with_cable("cable"), tmp_path / "r.db", simulate=True)
    (tmp_path / "parts").rename(tmp_path / "gone")
    assert_true_channel(campaign(QUIET), tmp_path / "r.db")
    assert acquire.load_sweeps(tmp_path / "r.db").warnings == ("pad.s2p is interpolated to the sweep's frequencies.",)


def test_an_earlier_reference_is_reused_only_if_it_suits(tmp_path):
    acquire.run(campaign(QUIET), tmp_path / "first.db", simulate=True)
    spec, asked = campaign(QUIET | {"calibration.reference": str(tmp_path / "first.db")}, columns=2), []
    lab = replace(simulate(spec).lab, operator=lambda task, message: asked.append(task))
    assert_true_channel(spec, acquire.run(spec, tmp_path / "second.db", simulate=True, lab=lab))
    assert asked == ["confirm"]
    with pytest.raises(CampaignError, match=r"sweep\.power"):
        louder = campaign(QUIET | {"sweep.power": "0 dBm"})
        acquire.run(louder, tmp_path / "third.db", simulate=True, reference=tmp_path / "first.db")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid.x.stop": "96 cm"}, "travel"),
        ({"simulation.table_travel": ["6 cm", "30 cm"]}, "travel"),
        ({"instruments.stage.direction": ["-", "+"], "grid.x.stop": "6 cm"}, "travel"),
        ({"band.stop": "42 GHz"}, "40 GHz"),
        ({"sweep.power": "17 dBm"}, "10 dBm"),
        ({"sweep.power": "17 dBm", **SOURCE}, "10 dBm"),
        ({"sweep.if_bandwidth": "3 kHz"}, "IF bandwidths"),
        ({"instruments.analyser.driver": "librevna"}, "6 GHz"),
        ({"instruments.stage.driver": "isel"}, "steps_per_mm"),
    ],
)
def test_the_impossible_is_refused_before_anything_moves(tmp_path, changes, message):
    spec = campaign(changes)
    simulation = simulate(spec)
    with pytest.raises((CampaignError, SettingRefused), match=message):
        run_on(simulation, spec, tmp_path / "r.db")
    assert (simulation.carriage.moves, list(tmp_path.iterdir())) == (0, [])


def test_an_existing_file_is_never_overwritten(tmp_path):
    (tmp_path / "r.db").write_text("mine")
    for resume in (False, True):
        with pytest.raises(RecordingError):
            acquire.run(campaign(), tmp_path / "r.db", simulate=True, resume=resume)
    assert (tmp_path / "r.db").read_text() == "mine"


def test_a_step_that_the_360b_rounds_is_found_before_the_grid(tmp_path):
    with pytest.raises(RunStopped, match="multiple of 100 kHz"):
        acquire.run(campaign({"band.step": "3.999 MHz", "band.stop": "3999.5 MHz"}), tmp_path / "r.db", simulate=True)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, SOURCE], ids=["through the 360B", "own source"])
def test_rf_is_off_while_hands_are_at_work_and_on_every_way_out(tmp_path, changes):
    spec = campaign(changes)
    simulation, seen = simulate(spec), []
    analyser = simulation.emulators["analyser"]

    def operator(task, message):
        seen.append((task, analyser.rf_on))
        simulation.lab.operator(task, message)

    def crash(news):
        if getattr(news, "done", 0) == 2:
            seen.append(("measuring", analyser.rf_on))
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        run_on(simulation, spec, tmp_path / "r.db", lab=replace(simulation.lab, operator=operator), listeners=[crash])
    assert seen == [("confirm", False), ("reference", False), ("antennas", False), ("measuring", True)]
    assert not analyser.rf_on
    assert run_on(simulation, spec, tmp_path / "r.db", resume=True).complete
    assert not analyser.rf_on


def test_forgetting_to_recable_stops_the_run(tmp_path):
    simulation = simulate(campaign())
    simulation.bench.antennas_connected = False
    with pytest.raises(RunStopped, match="connect the antennas"):
        run_on(simulation, campaign(), tmp_path / "r.db", lab=replace(simulation.lab, operator=lambda *_: None))
    assert not acquire.Recording(tmp_path / "r.db").positions


def test_a_reference_taken_through_the_air_or_through_nothing_is_noticed(tmp_path):
    lab = replace(simulate(campaign()).lab, operator=lambda *_: None)
    with pytest.raises(RunStopped):
        acquire.run(campaign(), tmp_path / "air.db", simulate=True, lab=lab)
    assert not acquire.Recording(tmp_path / "air.db").reference
    with pytest.raises(RunStopped, match="only noise"):
        acquire.run(campaign({"simulation.attenuation": "200 dB"}), tmp_path / "open.db", simulate=True)


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param({"instruments.analyser.sweep_wait": "wfs"}, marks=pytest.mark.slow),
        {"instruments.analyser.driver": "rs-znb", "instruments.stage.driver": "isel"},
    ],
    ids=["thesis rig", "blocking reads", "modern"],
)
def test_a_run_through_every_kind_of_fault_has_the_sweeps_of_a_clean_one(tmp_path, changes):
    changes = changes | {"instruments.stage.steps_per_mm": 160, "retries": 30}
    clean = acquire.run(campaign(changes, columns=12, rows=8), tmp_path / "clean.db", simulate=True)
    spec = campaign(changes | {"simulation.faults.rate": "40 %"}, columns=12, rows=8)
    simulation = simulate(spec)
    faulty = run_on(simulation, spec, tmp_path / "faulty.db")
    assert set(simulation.faults.injected) == set(Fault)
    assert raw_bytes(faulty) == raw_bytes(clean)
    assert sum(event["kind"] == "fault" for event in faulty.info()["events"]) > simulation.faults.injected.total() / 2


@pytest.mark.slow
def test_a_table_that_restarts_during_the_sweeps_has_its_position_measured_again(tmp_path):
    clean, simulation = acquire.run(campaign(), tmp_path / "clean.db", simulate=True), simulate(campaign())
    measure, calls = simulation.bench.measure, iter(range(1000))

    def jolted(*arguments):
        if next(calls) == 7:
            simulation.carriage.target_mm = (300.0, 100.0)
            simulation.emulators["stage"].connected()
        return measure(*arguments)

    simulation.bench.measure = jolted
    assert raw_bytes(run_on(simulation, campaign(), tmp_path / "r.db")) == raw_bytes(clean)


def test_a_lasting_fault_stops_the_run_resumably(tmp_path):
    spec = campaign({"retries": 2})
    simulation = simulate(spec)

    def lose_lock(news):
        if getattr(news, "done", 0) == 3:
            simulation.faults.scripted.extend([Fault.LOST_LOCK] * 3)

    with pytest.raises(RunStopped, match=r"3 times in a row.*lock.*3 positions are saved"):
        run_on(simulation, spec, tmp_path / "r.db", listeners=[lose_lock])
    assert not simulation.emulators["analyser"].rf_on
    assert "lock" in acquire.Recording(tmp_path / "r.db").info()["stop_reason"]
    resumed = acquire.run(spec, tmp_path / "r.db", simulate=True, resume=True)
    assert raw_bytes(resumed) == raw_bytes(acquire.run(spec, tmp_path / "clean.db", simulate=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "flag"),
    [
        ({"simulation.noise": "-25 dBm", "calibration.attenuators": ["25 dB"]}, "low_snr"),
        ({"distance": "10 cm"}, "overload"),
    ],
)
def test_poor_sweeps_are_warned_of_during_the_run(tmp_path, changes, flag):
    news = []
    spec = campaign(changes | {"simulation.room.sheet": None, "sweep.power": "0 dBm"})
    recording = acquire.run(spec, tmp_path / "r.db", simulate=True, listeners=[news.append])
    kinds = [getattr(item, "details", {}).get("flag", getattr(item, "done", None)) for item in news]
    assert kinds.index(flag) < kinds.index(1)
    assert recording.flag_counts == {flag: 6}


def test_a_bad_seam_and_non_finite_values_are_flagged_and_kept(tmp_path):
    simulation = simulate(campaign())
    measure = simulation.bench.measure

    def spoilt(frequency_hz, *arguments):
        s21, at = measure(frequency_hz, *arguments), simulation.bench.antenna_position()
        if frequency_hz[0] == 4e9 and at in ((0.01, 0.0), (0.02, 0.0)):
            return -s21 if at[0] == 0.01 else np.where(frequency_hz == 5e9, np.nan, s21)
        return s21

    simulation.bench.measure = spoilt
    recording = run_on(simulation, campaign(), tmp_path / "r.db")
    assert [visit.quality["flags"] for visit in recording.positions[:4]] == [[], ["seam"], ["non_finite"], []]
    sweeps = acquire.load_sweeps(recording)
    assert len(sweeps) == 5
    assert "1 positions with non-finite or empty sweeps are left out." in sweeps.warnings
    acquire.export(recording, tmp_path / "r.npz")
    assert np.isnan(np.load(tmp_path / "r.npz")["s21"]).sum() == 1


@pytest.mark.slow
def test_drift_is_measured_warned_of_and_can_be_corrected(tmp_path):
    drift = {"gain_per_hour": "0.8 dB", "delay_per_hour": "15 ps"}
    spec = campaign(QUIET | {"simulation.drift": drift, "quality.check_interval": "20 min"}, columns=10, rows=6)
    recording = acquire.run(spec, tmp_path / "r.db", simulate=True)
    (started, _), *_, (ended, last) = recording.drift
    hours = (ended - started) / 3600
    assert (last.gain_db, last.delay_s * 1e12, last.phase_deg) == pytest.approx(
        (0.8 * hours, 15 * hours, -360 * 5e9 * 15e-12 * hours), rel=0.02
    )
    assert "drifted" in recording.warnings()[0]
    true = truth(spec, acquire.load_sweeps(recording))
    assert np.abs(s21_of(recording) / true - 1).max() > 0.9
    assert np.abs(s21_of(recording, correct_drift=True) / true - 1).max() < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in campaigns.names() if name != "building"])
def test_every_bundled_campaign_runs_without_a_warning(tmp_path, name):
    recording = acquire.run(
        campaign(base=name, columns=0 if name in ("walk", "mimo") else 2, rows=1), tmp_path / "r.db", simulate=True
    )
    assert [event.kind for event in recording.events] == ["started", "finished"]


@pytest.mark.slow
def test_until_precise_stops_early_and_can_go_on(tmp_path):
    room_iii = campaign(QUICKEST, columns=0, base="room-iii")

    def resumed(**options):
        return acquire.run(room_iii, tmp_path / "r.db", simulate=True, resume=True, **options)

    early = resumed(until_precise=0.03)
    count, model = len(early.positions), acquire.fit(early)
    assert count <= 131
    assert (early.status, early.info()["stop_reason"][:14]) == ("complete", "Precise to 3 %")
    assert len(resumed(until_precise=0.03).positions) == count
    assert count < len(resumed(until_precise=0.02).positions) < 400
    full = resumed()
    assert len(full.positions) == 1312
    expected = acquire.fit(full).parameters
    assert model.parameters["decay_ns"] == pytest.approx(expected["decay_ns"], rel=0.03)
    assert model.parameters["b0_db"] == pytest.approx(expected["b0_db"], abs=1)
    assert model.parameters["a0"] == pytest.approx(expected["a0"], rel=0.1)
