"""A sweep that is unlike the rest is named, and the variety of a real room is not."""

import numpy as np
import pytest

import acquire
import analysis
from acquire import Processing, ReadOptions
from acquire.processing.outliers import Traits
from tests.helpers import campaign_text, diffuse, paths

AXIS_HZ = np.linspace(3e9, 5e9, 251)


def room(count, seed=0):
    return 2e-4 * diffuse(np.random.default_rng(seed), count, 5.0, first_ns=30.0, frequency_hz=AXIS_HZ)


def outliers(rows, frequency_hz=AXIS_HZ):
    traits = Traits(frequency_hz)
    for index, s21 in enumerate(rows):
        traits.add(index, s21)
    return traits.outliers()


@pytest.mark.parametrize("count", [2, 5, 24, 200])
@pytest.mark.parametrize(
    ("stray", "how"),
    [
        (room(1, seed=9)[0] * 10, "20 dB stronger"),
        (room(1, seed=9)[0] / 10, "20 dB weaker"),
        (paths([7e-4], [31], AXIS_HZ) * AXIS_HZ / 4e9, "far less fading"),
        (room(1, seed=9)[0] * paths([1], [-24], AXIS_HZ), "24 ns earlier"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_stray_is_found_by_level_fading_or_delay(count, stray, how):
    found = outliers(np.insert(room(count), 1, stray, axis=0))
    assert (found.indices, [text.split()[1:] for text in found.how]) == ([1], [how.split()[1:]])
    if how[0].isdigit():
        assert float(found.how[0].split()[0]) == pytest.approx(float(how.split()[0]), abs=2)


def test_strays_at_both_ends_are_found_and_a_shadow_or_a_walk_is_none():
    assert outliers(room(24) * np.r_[30, 30, np.ones(21), 0.01][:, None]).indices == [0, 1, 23]
    assert outliers(room(24) * np.r_[np.ones(18), np.full(6, 0.1)][:, None]).indices == []
    metres = np.array([1, 2, 4, 8, 16, 32])[:, None]
    assert outliers(room(6) / metres**1.5 * np.exp(-2j * np.pi * AXIS_HZ * metres / 3e8)).indices == []
    assert not any(outliers(room(3 + seed % 5, seed)).indices for seed in range(50))


def test_no_sweep_of_a_real_room_is_unlike_the_rest(tmp_path, shared_data):
    brno = ReadOptions(frequency_hz=(55e9, 65e9))
    for name, options in [("line-scan/balder.npz", None), ("brno-60ghz/CTF.mat", brno), ("brno-60ghz/CTF2.mat", brno)]:
        recording = acquire.import_sweeps(shared_data / name, tmp_path / f"{len(name)}.db", options=options)
        assert not any("Unlike" in warning for warning in recording.warnings())


@pytest.mark.follows("unrelated-file")
def test_a_reference_file_among_the_positions_is_named_until_it_is_left_out(tmp_path):
    files = {f"p{index}.s2p": s21 for index, s21 in enumerate(room(8))} | {"thru.s2p": paths([0.01], [24], AXIS_HZ)}
    (tmp_path / "in").mkdir()
    for name, s21 in files.items():
        table = np.c_[AXIS_HZ, np.zeros((251, 2)), s21.real, s21.imag, np.zeros((251, 4))]
        np.savetxt(tmp_path / "in" / name, table, header="Hz S RI R 50")
    (tmp_path / "at.csv").write_text("file,x_cm,y_cm\n" + "".join(f"{name},{x},0\n" for x, name in enumerate(files)))
    recording = acquire.import_sweeps(tmp_path / "in", tmp_path / "r.db", positions=tmp_path / "at.csv")
    (warning,) = recording.warnings()
    assert "stronger, far less fading): in/thru.s2p (imported as position 8)" in warning

    sweeps = acquire.load_sweeps(recording, Processing(exclude="thru.s2p"))
    assert sweeps.warnings == ("1 position is excluded on request: 8.",)
    spreads = [
        analysis.metrics(s).mean_profile["rms_delay_spread_ns"] for s in (sweeps, analysis.Sweeps(AXIS_HZ, room(8)))
    ]
    assert spreads[0] == pytest.approx(spreads[1])

    def replayed(name, x):
        changes = {"band": {"start": "3 GHz", "stop": "5 GHz", "step": "8 MHz"}, "grid": {"x": x}, "calibration": None}
        text = campaign_text(changes | {"instruments.analyser.driver": "rs-znb"})
        return acquire.replay(recording, tmp_path / name, campaign=acquire.parse_campaign(text))

    assert replayed("a.db", {"stop": "7 cm"}).warnings() == []
    right = replayed("b.db", {"start": "6 cm", "stop": "8 cm"})
    assert right.warnings() == [warning]
    assert warning not in acquire.load_sweeps(right, Processing(exclude=2)).warnings
