"""What a series cannot follow. Each remedy gives the Doppler shift or the blockage that it was made with."""

from dataclasses import replace

import numpy as np
import pytest

import acquire
import analysis
from acquire import Processing
from analysis.core.rows import ComputedRows
from analysis.diagnostics import marks
from analysis.series.background import TRIED_ROWS
from tests.analysis.series.test_series import path, series, severe


def mover(doppler_hz, time_s, **fields):
    """An echo 30 dB under the direct path, with this shift at the middle of the band."""
    echo = 0.03 * path(35e-9 - doppler_hz / 4e9 * (time_s - time_s.mean()))
    return series(np.ones(len(time_s)), time_s, echo, **fields)


def moving(sweeps, **processing):
    return analysis.metrics(acquire.load_sweeps(sweeps, Processing(background="mean", **processing))).time


def assert_shift(found, doppler_hz):
    assert not severe(found)
    assert found.values()["mean_doppler_hz"] == pytest.approx(doppler_hz, rel=0.03)


TENTHS_S = np.arange(64) / 10
JITTER_S = np.random.default_rng(0).uniform(-0.025, 0.025, 64)


def rig(sweep_s):
    return {"source": {"rig": {"sweep_s": sweep_s}}}


@pytest.mark.follows("doppler-aliasing", "doppler-smearing", "doppler-unresolved", "uneven-times")
@pytest.mark.parametrize(
    ("code", "before", "after", "doppler_hz"),
    [
        ("doppler-aliasing", mover(8, TENTHS_S), mover(8, TENTHS_S / 4), 8),
        ("doppler-aliasing", mover(8, TENTHS_S), mover(2, TENTHS_S), 2),
        ("doppler-smearing", mover(3.2, TENTHS_S, **rig(0.1)), mover(3.2, TENTHS_S / 2, **rig(0.05)), 3.2),
        ("doppler-unresolved", mover(0.2, TENTHS_S[:32]), mover(0.2, np.arange(128) / 2.5), 0.2),
        ("uneven-times", mover(2, TENTHS_S + JITTER_S), mover(2, 1.5 * TENTHS_S), 2),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_pace_or_length_gives_the_shift(code, before, after, doppler_hz):
    assert code in severe(moving(before))
    assert_shift(moving(after), doppler_hz)


@pytest.mark.follows("unsteady-origin", "doppler-aliasing")
def test_two_ends_without_a_common_clock_are_aligned():
    rng, steady = np.random.default_rng(0), mover(2, TENTHS_S)
    loose = replace(steady, s21=steady.s21 * path(rng.uniform(0, 2e-9, 64)))
    assert {"unsteady-origin", "doppler-aliasing"} <= severe(analysis.metrics(loose).time)
    assert_shift(moving(loose, align_background=True), 2)


@pytest.mark.follows("repeated-times")
@pytest.mark.parametrize("name", ["port", "site"])
def test_two_series_at_the_same_times_are_told_apart(name):
    one, other = mover(2, TENTHS_S), mover(-3, TENTHS_S)
    both = replace(one, s21=np.vstack([one.s21, other.s21]), time_s=np.tile(TENTHS_S, 2))
    labels = np.repeat([1.0, 2.0], 64)
    assert "repeated-times" in severe(moving(both.assign(take=labels)))
    assert_shift(moving(both.assign(take=labels), select="take=2"), -3)
    apart = moving(both.assign(**{name: labels}))
    assert (severe(apart), apart.values()["mean_doppler_hz"]) == (set(), pytest.approx(-0.5, abs=0.05))


def blocked(floor, at=30, more=0.0):
    found = analysis.metrics(series(np.where(abs(np.arange(60) - at) < 9, floor, 1.0), more=more)).time
    return severe(found), *found.blockages


@pytest.mark.follows("blockage-cut", "blockage-floor")
@pytest.mark.parametrize("depth_db", [75, 80, 90, 120])
def test_what_is_called_a_lower_bound_is_one(depth_db):
    codes, blockage = blocked(10 ** (-depth_db / 20), at=56)
    assert codes == {"blockage-cut", "blockage-floor"}
    assert (blockage.duration_s < 1.7, 65 < blockage.depth_db < depth_db + 1) == (True, True), blockage


@pytest.mark.follows("blockage-unresolved")
def test_a_wider_band_parts_an_echo_from_the_blocked_path():
    def depth(band_hz):
        frequency_hz, gain = 3e9 + np.linspace(0, band_hz, 201), np.where(abs(np.arange(60) - 30) < 9, 0.1, 1.0)
        s21 = np.c_[gain, np.full(60, 0.2)] @ np.exp(-2j * np.pi * np.outer([10e-9, 10.5e-9], frequency_hz))
        found = analysis.metrics(analysis.Sweeps(frequency_hz, s21, time_s=np.arange(60) / 10)).time
        return "blockage-unresolved" in severe(found), abs(found.blockages[0].depth_db - 20) < 0.5

    assert (depth(2e9), depth(7e9)) == ((True, False), (False, True))


@pytest.mark.parametrize("cycles", [0.2, 0.45, 0.6, 0.7, 1.25, 2.5])
def test_a_shift_of_a_few_cycles_in_the_series_is_right_or_marked(cycles):
    found = moving(mover(cycles / 6.4, TENTHS_S))
    is_right = found.values()["mean_doppler_hz"] == pytest.approx(cycles / 6.4, rel=0.25)
    assert is_right != ("mean_doppler_hz" in marks(found.warnings))


def test_a_background_is_subtracted_in_one_pass_over_the_sweeps():
    sweeps, read = mover(2, TENTHS_S), []
    counted = ComputedRows(sweeps.s21.shape, lambda rows: read.extend(rows) or sweeps.s21[rows])
    analysis.without_background(replace(sweeps, s21=counted), sweeps[:1])
    assert len(read) <= len(sweeps) + TRIED_ROWS


@pytest.mark.follows("blockage-level")
def test_a_longer_series_shows_the_level_beside_a_round_dip():
    def depth(count):
        loss_db = 17 * 0.5 ** ((np.arange(count) - count / 2) / 36) ** 2
        found = analysis.metrics(series(10 ** (-loss_db / 20))).time
        return "blockage-level" in severe(found), abs(found.blockages[0].depth_db - 17) < 1

    assert (depth(180), depth(500)) == ((True, False), (False, True))
