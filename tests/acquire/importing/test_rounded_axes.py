"""An even axis that was printed with too few digits is restored, and no other axis is."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquire import SounderError
from acquire.importing.meaning.frequencies import restored
from tests.acquire.importing.saved import imported
from tests.helpers import paths


def printed(frequency, form, header="freq (GHz),re,im\n", row="{},{},{}\n"):
    s21 = paths([0.01], [20], np.asarray(frequency) * 1e9)
    return header + "".join(row.format(form % f, s.real, s.imag) for f, s in zip(frequency, s21, strict=True))


@pytest.mark.parametrize(
    ("start", "stop", "points", "form"),
    [
        (3, 3.5, 401, "%.3f"),
        (3, 3.5, 401, "%.2f"),
        (3.1, 10.6, 1601, "%.2E"),
        (3, 4, 100, "%.2f"),
        (3, 3.19, 201, "%.3f"),
        (4, 3, 301, "%.4g"),
    ],
)
def test_it_is_restored_and_said(tmp_path, start, stop, points, form):
    axis = np.linspace(start, stop, points)
    result = imported(tmp_path, "a.csv", printed(axis, form) * 2)
    np.testing.assert_allclose(result.frequency_hz, np.sort(axis) * 1e9, rtol=1e-12)
    assert (len(result.s21), "was restored" in result.notes) == (2, True)


def test_also_in_touchstone_and_in_single_precision(tmp_path):
    axis = np.linspace(60, 60.002, 201)
    text = printed(axis, "%.4f", "# GHz S RI R 50\n", "{} 0 0 {} {} 0 0 0 0\n")
    arrays = {"f": np.float32(axis * 1e9), "H": paths([0.01], [20], axis * 1e9)}
    for name, content in {"a.s2p": text, "a.npz": arrays}.items():
        result = imported(tmp_path, name, content)
        np.testing.assert_allclose(result.frequency_hz, axis * 1e9, rtol=0, atol=2048)
        np.testing.assert_allclose(np.diff(result.frequency_hz), 1e4, rtol=0.005)


def test_the_flag_replaces_it_but_cannot_overrule_it(tmp_path):
    axis = np.linspace(0.0003, 0.5, 201)
    result = imported(tmp_path, "a.csv", printed(axis, "%.2f"), frequency_hz=(3e5, 5e8))
    np.testing.assert_allclose(result.frequency_hz, axis * 1e9)
    with pytest.raises(SounderError, match="its own frequencies"):
        imported(tmp_path, "a.csv", printed(axis, "%.2f"), frequency_hz=(3e5, 6e8))


@pytest.mark.parametrize(("lost", "form"), [([30], "%.2f"), ([50], "%.6f"), ([20, 41, 90], "%.2f")])
def test_lost_rows_are_not_smoothed_over(tmp_path, lost, form):
    axis = np.delete(np.linspace(3, 4, 101), lost)
    np.testing.assert_allclose(imported(tmp_path, "a.csv", printed(axis, form)).frequency_hz, axis * 1e9)


@pytest.mark.parametrize("bands", [2, 3, 8])
def test_sub_bands_that_share_their_edges_stay_sub_bands(tmp_path, bands):
    axis = np.concatenate([np.linspace(3 + band / 2, 3.5 + band / 2, 51) for band in range(bands)])
    np.testing.assert_allclose(imported(tmp_path, "a.csv", printed(axis, "%.2f")).frequency_hz, np.unique(axis) * 1e9)


@given(st.floats(0.5, 9), st.floats(0.15, 0.85) | st.floats(1.15, 20), st.integers(50, 500))
def test_whatever_its_ends_the_restored_axis_is_within_a_digit_of_the_true_one(start, step_in_digits, points):
    axis = start + np.arange(points) * step_in_digits * 1e-3
    even = restored(axis.round(3), f"{axis[-1]:.3f}")
    np.testing.assert_allclose(np.diff(even), np.diff(even).mean())
    assert abs(even - axis.round(3)).max() <= 0.00051 or abs(even - axis).max() <= 0.001
