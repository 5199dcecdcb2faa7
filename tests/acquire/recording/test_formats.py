"""Recordings as releases wrote them. The files in the folders `format_*` must never be regenerated."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import acquire
from tests.helpers import campaign, s21_of

SITES, UNFINISHED = (Path(__file__).parents[1] / name for name in ("format_2_sites", "format_1_unfinished"))


def stored_version(path):
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_a_recording_of_format_2_opens_with_its_sites_and_coordinates():
    recording = acquire.Recording(SITES / "recording.db")
    recording.verify()
    assert (stored_version(recording.path), recording.status, recording.manifest.beamwidth_deg) == (2, "incomplete", 40)
    assert [(site.site.name, site.positions, site.complete) for site in recording.sites] == [
        ("near", 4, True),
        ("far", 2, False),
    ]
    assert list(recording.drift_by_site) == ["near"]
    sweeps = acquire.load_sweeps(recording)
    assert {name: values.tolist() for name, values in sweeps.coords.items()} == {
        "azimuth_deg": [60, 90] * 3,
        "z_m": [0, 0, 0.01, 0.01, 0, 0],
        "site": ["near"] * 4 + ["far"] * 2,
        "distance_m": [2] * 4 + [5] * 2,
        "condition": ["los"] * 4 + ["nlos"] * 2,
    }
    profile = np.abs(np.fft.ifft(sweeps.s21[1], 2000))  # facing the other antenna, in cells of 0.05 ns
    assert 0.05 * profile.argmax() == pytest.approx(2 / 0.299792458, abs=0.05)


def test_a_recording_of_format_3_opens_with_its_references_isolation_times_and_closing_reference():
    recording = acquire.Recording(SITES.with_name("format_3") / "recording.db")
    recording.verify()
    assert (stored_version(recording.path), recording.status, recording.warnings()) == (3, "complete", [])
    sweeps = acquire.load_sweeps(recording, acquire.Processing(correct_drift=True))
    assert (sweeps.coords["port"].tolist(), sweeps.coords["repeat"].tolist()) == ([2, 3] * 3, [0, 0, 1, 1, 2, 2])
    np.testing.assert_allclose(sweeps.time_s, [0, 0, 10, 10, 20, 20], atol=1e-3)
    free_space = 299_792_458 / (4 * np.pi * 3.0 * sweeps.frequency_hz)
    np.testing.assert_allclose(np.abs(sweeps.s21), np.tile(free_space, (6, 1)), rtol=0.005)


@pytest.mark.parametrize(("folder", "version"), [(UNFINISHED, 1), (SITES, 2)], ids=["1.1.0", "1.2.0"])
def test_a_run_that_a_release_left_unfinished_resumes(tmp_path, folder, version):
    path = shutil.copy(folder / "recording.db", tmp_path / "r.db")
    resumed = acquire.run(folder / "campaign.yaml", path, simulate=True, resume=True)
    assert (resumed.status, resumed.warnings(), stored_version(path)) == ("complete", [], version)
    unbroken = acquire.run(folder / "campaign.yaml", tmp_path / "whole.db", simulate=True)
    np.testing.assert_allclose(s21_of(resumed), s21_of(unbroken), rtol=1e-6)


def test_a_recording_without_named_coordinates_is_of_format_1_and_gains_none(tmp_path):
    changes = {"band.stop": "4 GHz", "beamwidth": "30 deg", "simulation.room.decay": "off"}
    recording = acquire.run(campaign(changes, columns=1, rows=1), tmp_path / "r.db", simulate=True)
    assert (stored_version(recording.path), "coords" in recording.positions[0].entry.meta) == (1, False)
    turned = (UNFINISHED / "campaign.yaml").read_text().replace("grid: {", "grid: {azimuth: {}, ")
    path = shutil.copy(UNFINISHED / "recording.db", tmp_path / "old.db")
    with pytest.raises(acquire.CampaignError, match="had the coordinates x, y and now have x, y, azimuth_deg"):
        acquire.run(acquire.parse_campaign(turned), path, simulate=True, resume=True)
