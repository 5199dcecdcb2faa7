"""A program written against a release keeps working."""

import importlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import acquire
import analysis
import sounder_moved
from tests import released

FOLDER = Path(__file__).parent / "releases"
RELEASES = [json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_each_line_of_the_redirect_table_leads_to_modules_of_today():
    for package, table in sounder_moved.MOVED.items():
        for old, homes in table.items():
            assert not list(Path(sounder_moved.__file__).parent.glob(f"{package}/{old.replace('.', '/')}.py")), old
            assert importlib.import_module(f"{package}.{old}").__name__ == f"{package}.{old}"
            assert all(importlib.import_module(home, package).__file__ for home in homes.split())


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_call_still_fits(release):
    now = released.public_names()
    for name, text in release["names"].items():
        was, accepted = text.split(), now[name]
        by_position = [[a.strip("=") for a in arguments if not a.startswith("*")] for arguments in (was, accepted)]
        assert by_position[1][: len(by_position[0])] == by_position[0], name
        assert {a.strip("*=") for a in was} <= {a.strip("*=") for a in accepted}, name
        required = [{a.strip("*") for a in arguments if not a.endswith("=")} for arguments in (was, accepted)]
        assert required[1] <= required[0], name


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_flag_is_still_taken(release):
    now = released.flags()
    for command, flags in release["flags"].items():
        assert set(flags.split()) <= set(now[command]), command


def test_an_old_module_path_warns_at_the_users_line_and_gives_the_same_objects():
    program = (
        "from analysis.impulse import WINDOWS, impulse_response\n"
        "from analysis.generators import turin, Generator\n"
        "from acquire.exporting import export\n"
        "import acquire, analysis\n"
        "assert impulse_response is analysis.impulse_response and export is acquire.export\n"
        "assert Generator is analysis.Generator and turin.LOS and acquire.stitch.Stitcher"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True, timeout=60)
    assert "<string>:1: DeprecationWarning: analysis.impulse has moved to analysis.pdp.transform" in result.stderr
    assert "<string>:3: DeprecationWarning: acquire.exporting.export has moved" in result.stderr


@pytest.mark.parametrize("package", [acquire, analysis])
def test_completion_offers_every_public_name(package):
    assert len(package.__all__) >= 26
    assert set(package.__all__) <= set(dir(package))
    with pytest.raises(AttributeError, match="nothing_such"):
        _ = package.nothing_such


@pytest.mark.parametrize("listing", sorted(FOLDER.glob("*-sweeps.txt")), ids=lambda path: path.stem)
def test_a_released_campaign_keeps_its_simulated_room(listing):
    for name, *values in map(str.split, listing.read_text().splitlines()):
        s21 = acquire.simulated_room(name).channel((0.31, 0.02), np.array([2e9, 5e9, 8e9]))
        np.testing.assert_allclose(s21, [complex(value) for value in values], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("name", "positions"), [("adapter", 6), ("desk", 81), ("mimo", 64), ("switched", 4), ("walk", 200)]
)
def test_released_campaign_keys_keep_their_meaning(name, positions):
    assert acquire.plan(FOLDER / "1.3.0-campaigns" / f"{name}.yaml").as_dict()["positions"] == positions


def test_the_released_keys_of_a_second_positioner_and_a_switch_keep_their_meaning():
    plan = acquire.plan(FOLDER / "1.3.0-campaigns" / "links.yaml")
    stage, switch = plan.spec.instruments.other_stage, plan.spec.instruments.switch
    assert plan.as_dict()["positions"] == 12
    assert stage.to_positioner((0.02, 0.01)) == pytest.approx((0.18, 0.06))
    assert (stage.speed, stage.settle, stage.timeout, switch.settle, switch.timeout) == (0.02, 2, 7, 0.02, 3)


@pytest.mark.parametrize(("folder", "kind"), [("box", "box"), ("both_ends", "room"), ("clusters", "saleh-valenzuela")])
def test_a_released_model_opens_whole_and_generates(folder, kind):
    path = FOLDER.parent / "acquire" / f"format_1_{folder}" / "model.json"
    model, stored = analysis.load_model(path), json.loads(path.read_text())
    again = json.loads(model.to_json())
    assert (model.kind, {key: again[key] for key in stored}) == (kind, stored)
    assert np.abs(analysis.generator(model).impulse_responses(2, seed=1).h).max() > 0
