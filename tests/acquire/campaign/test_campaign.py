"""Campaign files as people type them, and the plans that follow."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import acquire
import campaigns
from acquire import CampaignError, SounderError
from acquire.campaign.loading import json_schema
from analysis.core.units import quantity
from drivers import SettingRefused
from tests.helpers import campaign, campaign_text

DEMO = campaigns.text("demo")


@pytest.mark.parametrize(
    ("name", "positions", "sweeps", "position_s"),
    [
        ("room-iii", 1312, 3936, 80),
        ("room-iv", 1200, 3600, 80),
        ("room-iv-10ghz", 75, 300, 108),
        ("brick-wall", 304, 1216, 108),
    ],
)
def test_the_thesis_campaigns_have_its_counts_and_times(name, positions, sweeps, position_s):
    summary = acquire.plan(name).as_dict()
    assert (summary["positions"], summary["sweeps"], summary["warnings"]) == (positions, sweeps, [])
    assert summary["duration_s"] == pytest.approx(positions * position_s, rel=0.03)
    assert summary["delay_range_ns"] == 250


@pytest.mark.parametrize("text", ["2.5GHz", "2,5 GHz", " 2.5 ghz", "2.5e9 Hz", "2500 mhz", "+2,5E3\u00a0MHz"])
def test_a_frequency_in_any_spelling(text):
    assert quantity(text, "frequency") == 2.5e9


@pytest.mark.parametrize(
    ("text", "message"),
    [("2.5", "no unit"), ("2,500 GHz", "ambiguous"), ("2 cm", "not a unit of frequency"), ("1e999 Hz", "too large")],
)
def test_a_frequency_that_cannot_be_trusted(text, message):
    with pytest.raises(ValueError, match=message):
        quantity(text, "frequency")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    text = DEMO.replace("Demo room", "Büro €")
    (tmp_path / "c.yaml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert acquire.load_campaign(tmp_path / "c.yaml").spec == acquire.parse_campaign(text).spec
    assert bool(acquire.plan(tmp_path / "c.yaml").warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  stop: 8 GHz", "  stop: 8", "band.stop: 8 has no unit"),
        ("  stop: 8 GHz", "  stopp: 8 GHz", "band.stopp: unknown key. Did you mean `stop`"),
        ("  stop: 8 GHz", "  start: 8 GHz", "`start` is already given on line 8"),
        ("  stop: 8 GHz", "\tstop: 8 GHz", "no tabs"),
        ("  stop: 8 GHz", "  stop:", "band.stop"),
        ("stop: 58 cm", "stop: 58,0 cm", "decimal comma"),
        ("stop: 58 cm", "stop: 59 cm", "whole number"),
        ("stop: 58 cm, step: 2 cm", "stop: 58 m, step: 1 um", "limit"),
        ("driver: grbl ", "driver: gbrl ", "Did you mean grbl"),
        ("port: /dev/ttyUSB0 ", 'port: "C:\\Users\\lab" ', "Windows path"),
        ("port: /dev/ttyUSB0 ", 'port: "C:\\temp\\new" ', "Windows path"),
        ("[20 dB, 20 dB]", "[-20 dB]", "without a minus"),
        ("title: Demo room", "title: !!python/object:os.system x", "tag"),
    ],
)
def test_an_error_gives_file_line_and_cause(old, new, message):
    line = DEMO[: DEMO.index(old)].count("\n") + 1
    with pytest.raises(CampaignError, match=f"lab.yaml, line {line}: .*{message}"):
        acquire.parse_campaign(DEMO.replace(old, new), "lab.yaml")


def test_yaml_does_not_reinterpret_text():
    assert acquire.parse_campaign(DEMO.replace("Demo room", "1.10")).spec.title == "1.10"


@pytest.mark.parametrize(
    "text",
    [
        "a: " + "[" * 5000,
        "a: &a [*a]",
        "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12)),
    ],
    ids=["nesting", "cycle", "aliases"],
)
def test_runaway_yaml_is_refused_at_once(text):
    with pytest.raises(CampaignError, match="limit"):
        acquire.parse_campaign(text)


@given(st.integers(0, len(DEMO)), st.integers(0, 12), st.text(":-[]{},&*!|>'\"#\n\t 0.9eGHzé\\", max_size=6))
def test_any_edit_gives_a_plan_or_a_clean_error(at, removed, inserted):
    try:
        assert acquire.plan(acquire.parse_campaign(DEMO[:at] + inserted + DEMO[at + removed :])).bands
    except SounderError as error:
        assert str(error)


@pytest.mark.slow
def test_the_published_schema_is_current_and_accepts_the_bundled_campaigns():
    schema = json.loads((Path(__file__).parents[3] / "docs" / "campaign.schema.json").read_text())
    assert schema == json_schema(), "run: sounder schema > docs/campaign.schema.json"
    for name in campaigns.names():
        jsonschema.validate(yaml.safe_load(campaigns.text(name)), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(campaign_text({"band.stop": 8})), schema)


@pytest.mark.slow
@given(st.integers(500, 5000), st.sampled_from(["wiltron360", "keysight-ena", "keysight-pna"]))
def test_sub_bands_cover_the_band_within_the_analysers_limit(steps, driver):
    planned = acquire.plan(campaign({"band.stop": f"{2000 + 4 * steps} MHz", "instruments.analyser.driver": driver}))
    most = {"wiltron360": 501, "keysight-ena": 1601, "keysight-pna": 100_001}[driver]
    assert len(planned.bands) == -(-steps // (most - 1))
    assert all(band.points <= most for band in planned.bands)
    swept = np.concatenate([np.linspace(band.start_hz, band.stop_hz, band.points) for band in planned.bands])
    np.testing.assert_array_equal(np.unique(swept), 2e9 + 4e6 * np.arange(steps + 1))


def test_a_band_too_short_for_the_360b_names_the_step_that_works():
    with pytest.raises(CampaignError, match=r"band\.step` to 2 MHz"):
        acquire.plan(campaign({"band.stop": "3 GHz"}))


@pytest.mark.parametrize(("key", "value"), [("sweep.if_bandwidth", "10 kHz"), ("sweep.averages", 1000)])
def test_a_receiver_setting_that_the_analyser_lacks_is_refused_by_the_plan(key, value):
    with pytest.raises(CampaignError, match=key):
        acquire.plan(campaign({key: value, "instruments.analyser.driver": "hp87xx"}))


def test_a_coarse_step_is_warned_of():
    assert "alias" in acquire.plan(campaign({"expected_decay": "40 ns"})).warnings[0]


def test_every_prefix_of_the_progressive_order_covers_the_grid_and_its_regions():
    planned = acquire.plan("room-iii", until_precise=0.03)
    position_m = planned.position_m[planned.order]
    assert sorted(planned.order) == list(range(1312))
    for count in (16, 37, 64, 131, 500):
        prefix = position_m[:count]
        furthest_m = np.linalg.norm(position_m[:, None] - prefix, axis=2).min(axis=1).max()
        assert furthest_m < 1.6 * np.sqrt(0.82 * 0.16 / count)
        assert abs((prefix[:, 0] < 0.395).sum() - count * 40 / 82) <= (1 if count % 8 == 0 else 4)
    assert planned.position_s < 1.04 * acquire.plan("room-iii").position_s


@pytest.mark.parametrize(("points", "each", "count"), [(1601, 1601, 1), (1501, 801, 2), (1001, 401, 3)])
def test_an_hp_87xx_gets_only_the_point_counts_that_it_takes(points, each, count):
    changes = {"band.stop": f"{2000 + 2 * (points - 1)} MHz", "band.step": "2 MHz"}
    bands = acquire.plan(campaign(changes | {"instruments.analyser.driver": "hp87xx"})).bands
    assert [band.points for band in bands] == [each] * count
    swept = np.concatenate([np.linspace(band.start_hz, band.stop_hz, band.points) for band in bands])
    np.testing.assert_array_equal(np.unique(swept), 2e9 + 2e6 * np.arange(points))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("building", "name: lab-2,", "name: Lab-1,", "sites: the name lab-1 is given to more than one site"),
        ("building", "distance: 4.5 m, ", "", r"line 24: sites\.4\.distance: this key is missing"),
        ("building", "4.5 m, condition", "4.5 m, conditon", "Did you mean `condition`"),
        ("building", "expected_decay: 25 ns", "distance: 3 m", "each site has its own `distance`"),
        ("building", "  y: {stop", "  z: {stop: 1 cm}\n  y: {stop", "`y` if it lies flat, or `z` if it stands upright"),
        ("demo", "regions: ", "sites: []\nregions: ", "lists no site"),
        ("demo", "regions: ", "sites: {a: 1}\nregions: ", "this must be a list, with a line such as"),
        ("horn-scan", "      travel: [-180 deg, 180 deg]", "", "`azimuth` needs `travel`"),
        ("horn-scan", "home: 0 deg", "home: 200 deg", "outside the travel"),
        ("horn-scan", "step: 10 deg", "step: 10", "10 has no unit"),
        ("horn-scan", "  azimuth: {start", "  elevation: {}\n  azimuth: {start", "so `rotator` needs one too"),
        ("horn-scan", "  azimuth: {start", "  elevation: {stop: 100 deg}\n  azimuth: {start", "equal to 90"),
        ("horn-scan", "port: /dev/ttyUSB0", "", "`rotator` needs a `port`"),
        ("horn-scan", "driver: grbl", "driver: gbrl", "no rotator driver 'gbrl'"),
        ("horn-scan", "distance: 5 m", "until_precise: 3 %", "cannot stop early"),
    ],
)
def test_an_error_in_sites_or_angles_names_its_cause(name, old, new, message):
    assert old in campaigns.text(name)
    with pytest.raises(CampaignError, match=message):
        acquire.plan(acquire.parse_campaign(campaigns.text(name).replace(old, new, 1)))


def test_a_step_wider_than_the_beam_is_warned_of():
    assert not acquire.plan("horn-scan").warnings
    assert (
        "wider than the beam" in acquire.plan(campaign({"beamwidth": "8 deg"}, base="horn-scan", columns=0)).warnings[0]
    )


@given(st.tuples(*[st.integers(1, 4)] * 4), st.booleans())
def test_the_order_visits_every_position_and_moves_one_axis_by_one_step(counts, by_hand):
    names = {"x": "cm", "z": "cm", "azimuth": "deg", "elevation": "deg"}
    grid = {
        n: {"stop": f"{c - 1} {unit}", "step": f"1 {unit}"} for (n, unit), c in zip(names.items(), counts, strict=True)
    }
    instruments = {"analyser": {"driver": "scpi"}, "stage": {"driver": "grbl" if by_hand else "manual"}}
    text = {"band": {"start": "1 GHz", "stop": "2 GHz"}, "sweep": {"power": "0 dBm"}, "instruments": instruments}
    planned = acquire.plan(acquire.parse_campaign(json.dumps(text | {"grid": grid})))
    coords = planned.coords
    steps = np.c_[planned.position_m[:, 0] * 100, coords["z_m"] * 100, coords["azimuth_deg"], coords["elevation_deg"]]
    assert len(np.unique(steps[planned.order], axis=0)) == len(planned.order) == np.prod(counts)
    np.testing.assert_allclose(np.abs(np.diff(steps[planned.order], axis=0)).sum(axis=1), 1)


@pytest.mark.parametrize("caught", [CampaignError, SettingRefused])
@pytest.mark.parametrize("change", [{"sweep.if_bandwidth": "3 kHz"}, {"sweep.averages": 5000}])
def test_a_setting_that_the_plan_refuses_can_be_caught_as_either_error(tmp_path, caught, change):
    with pytest.raises(caught):
        acquire.run(campaign(change), tmp_path / "r.db", simulate=True)


def test_a_series_is_planned_at_its_interval_or_at_the_pace_of_the_rig():
    planned = acquire.plan("walk")
    assert (planned.as_dict()["positions"], planned.warnings) == (200, [])
    assert planned.as_dict()["duration_s"] == pytest.approx(20, abs=0.5)
    slow = acquire.plan(campaign({"sweep.if_bandwidth": "1 kHz"}, base="walk", columns=0))
    assert slow.as_dict()["duration_s"] == pytest.approx(200 * 201 * 1.2e-3, rel=0.02)
    assert "will not be kept" in slow.warnings[0]


@pytest.mark.parametrize(
    ("base", "changes", "message"),
    [
        ("walk", {"until_precise": "3 %"}, "cannot stop at a precision"),
        ("building", {"repeat": {"interval": "1 s"}}, "never leave the first site"),
        ("office", {"repeat": {"count": 1000}}, "the limit is"),
        ("office", {"calibration": {"reference": "none", "isolation": True}}, "there is none"),
    ],
)
def test_an_impossible_series_or_calibration_is_refused(base, changes, message):
    with pytest.raises(CampaignError, match=message):
        acquire.plan(campaign(changes, base=base, columns=0))
