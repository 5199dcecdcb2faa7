import csv
import io
import json

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import find_peaks

import acquire
from tests.helpers import campaign, sounder

SMALL = {
    "band": {"start": "3 GHz", "stop": "7 GHz", "step": "8 MHz"},
    "grid": {"x": {"stop": "27 cm", "step": "3 cm"}, "y": {"stop": "15 cm", "step": "3 cm"}},
    "simulation.room.mirrors.order": 1,
    "simulation.slip": {"after": 34, "by": ["0 mm", "5 mm"]},
}


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    plan = campaign(SMALL, base="office", columns=0)
    return acquire.run(plan, tmp_path_factory.mktemp("office") / "office.db", simulate=True).path, plan


def test_json_holds_the_simulators_paths_and_its_slip(office):
    recording, plan = office
    result = sounder("paths", recording, "--json")
    found, truths = json.loads(result.out), acquire.simulated_room(plan).paths(np.linspace(3e9, 7e9, 501))
    for truth, path in zip(truths, found["paths"], strict=True):
        assert path["delay_ns"] == pytest.approx(truth.delay_s * 1e9, abs=0.05)
        assert path["azimuth_deg"] == pytest.approx(truth.azimuth_deg, abs=2)  # the slip tilts every wavefront
        assert path["power_db"] == pytest.approx(truth.power_db, abs=1.5)
    (slip,) = found["table"]["slips"]
    assert slip["after"] == 34 and slip["by_m"] == pytest.approx(5e-3, rel=0.1)
    assert "slipped after 34 positions" in result.err and "5 of 5 steps" in result.err


def test_text_and_csv_give_the_same_paths_for_each_region(office):
    flags = ["--region", "front:y=0cm:6cm", "--delays", "10ns:20ns", "--false-path", "0.1%"]
    text = sounder("paths", office[0], *flags).out
    rows = list(csv.DictReader(io.StringIO(sounder("paths", office[0], "--csv", *flags).out)))
    assert [row["region"] for row in rows] == 3 * [""] + 3 * ["front"]
    assert all(float(row["delay_ns_low"]) < float(row["delay_ns"]) < float(row["delay_ns_high"]) for row in rows)
    assert all(f"{float(row['delay_ns']):.3f}" in text for row in rows)
    assert "Region front: 3 paths in 30 sweeps" in text.replace("?", "") and "is 0.1 %" in text


@pytest.mark.parametrize(
    ("flags", "words"), [(["--json", "--csv"], "either --json or --csv"), (["--false-path", "80%"], "0.5 (50 %)")]
)
def test_bad_flags_are_named(office, flags, words):
    result = sounder("paths", office[0], *flags)
    assert result.status == 1 and words in result.err


@pytest.mark.slow
def test_real_sweeps_without_coordinates_give_their_distinct_echoes(shared_data, tmp_path):
    sounder("import", shared_data / "brno-60ghz" / "CTF.mat", "--out", tmp_path / "b.db", "--frequency", "55GHz:65GHz")
    found = json.loads(sounder("paths", tmp_path / "b.db", "--json").out)
    strongest = sorted(found["paths"], key=lambda path: -path["power_db"])[:4]
    (response,) = (v for v in loadmat(shared_data / "brno-60ghz" / "CIR.mat").values() if isinstance(v, np.ndarray))
    profile = np.mean(np.abs(response.reshape(16, -1)) ** 2, axis=0)  # the authors' own, in steps of 0.1 ns
    peaks = find_peaks(profile)[0]
    highest_ns = peaks[np.argsort(-profile[peaks])[:4]] / 10.01
    assert [path["delay_ns"] for path in strongest] == pytest.approx(highest_ns, abs=0.06)
    assert 10 < len(found["paths"]) < 40 and all(path["azimuth_deg"] is None for path in found["paths"])
