"""What `Sweeps` takes, and how its rows behave."""

import numpy as np
import pytest

from analysis import AnalysisError, Sweeps
from analysis.core.rows import ComputedRows
from analysis.core.table import Table
from tests.helpers import FREQUENCY_HZ, noise

S21 = noise(np.random.default_rng(0), 70, 1501)
DECIBELS = 20 * np.log10(np.abs(S21)) - 60


@pytest.mark.parametrize("unit", [1e9, 1e6])
def test_an_axis_in_another_unit_is_named(unit):
    with pytest.raises(AnalysisError, match="in hertz"):
        Sweeps(FREQUENCY_HZ / unit, S21)


@pytest.mark.parametrize("values", [DECIBELS, DECIBELS.astype(complex), np.abs(S21), DECIBELS.tolist()])
def test_values_without_phase_are_named(values):
    with pytest.raises(AnalysisError, match="decibels or magnitudes"):
        Sweeps(FREQUENCY_HZ, values)


@pytest.mark.parametrize(
    "use",
    [
        abs,
        np.angle,
        lambda a: 2 * a / S21 - a,
        lambda a: a.real,
        lambda a: a.T @ a[:, 0],
        lambda a: a.mean(axis=0),
        lambda a: np.fft.ifft(a),
        lambda a: np.concatenate([a, a]),
        lambda a: a[-1],
        lambda a: a[[3, 1]],
        lambda a: a[::-3],
        lambda a: a[np.arange(70) % 2 == 0],
        lambda a: np.array(list(a)),
    ],
)
def test_computed_rows_act_as_their_array(use):
    np.testing.assert_allclose(use(ComputedRows(S21.shape, lambda rows: S21[rows])), use(S21))


def test_computed_rows_cannot_seem_to_change():
    rows = ComputedRows(S21.shape, lambda rows: S21[rows])
    with pytest.raises(TypeError, match="read-only"):
        rows *= 2


def test_users_text_stays_text_in_a_notebook():
    page = Table("<b>", [("<i>", "&")], warnings=["<script>"]).html()
    assert "&lt;i&gt;" in page
    assert "<script>" not in page


def test_some_rows_keep_all_that_is_known_of_them():
    frequency_hz = np.linspace(3e9, 5e9, 11)
    s21 = np.arange(1, 5)[:, None] * np.exp(1j * np.arange(11))
    coords = {"site": ["a", "a", "b", "b"], "z_m": [0.0, 0.1, 0.2, 0.3]}
    regions = {"far": np.arange(4) > 2}
    whole = Sweeps(frequency_hz, s21, np.arange(8.0).reshape(4, 2), regions, measured_order=[3, 0, 2, 1], coords=coords)
    part = whole.take(whole.coords["site"] == "b")
    np.testing.assert_array_equal(part.s21[:], s21[2:])
    assert part.position_m.tolist() == [[4, 5], [6, 7]] and part.coords["z_m"].tolist() == [0.2, 0.3]
    assert part.regions["far"].tolist() == [False, True] and part.measured_order.tolist() == [1, 0]
