"""Channels from hand-written room models, against closed forms."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import analysis
from analysis import AnalysisError, Model, generator
from analysis.models.room import area
from analysis.models.room.motion import moving_antenna
from analysis.plots import plot_scattering

LIGHT_M_PER_S = 299_792_458.0
FREQUENCY_HZ = np.linspace(3e9, 5e9, 401)
AREA = {"centre_m": (1.0, 2.0), "outline_m": [(0.6, 1.8), (1.4, 1.8), (1.4, 2.2), (0.6, 2.2)]}
LINE = {"centre_m": (1.0, 2.0), "outline_m": [(0.6, 2.0), (1.4, 2.0)]}


def towards(azimuth_deg, delay_ns, **more):
    return {
        "delay_ns": delay_ns,
        "direction": (np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))),
    } | more


def room(paths=(), area=AREA, more=None, **parameters):
    parameters = {"path_gain_db": -60, "diffuse_share": 0.0 if paths else 1.0, "decay_ns": 5} | parameters
    band = {"start_hz": 3e9, "stop_hz": 5e9}
    return Model(kind="room", parameters=parameters, band=band, paths=list(paths), area=area, **more or {})


def test_a_path_arrives_with_the_delay_phase_and_level_of_its_spherical_wave():
    source_m, places_m = np.array([1.0, 5.0]), np.array([(1.0, 2.0), (0.7, 2.1), (1.4, 1.8)])
    model = room([towards(90, 150, curvature_per_m=1 / 3, phase_deg=90)])
    s21 = generator(model).at(places_m).transfer_functions(FREQUENCY_HZ, 1)
    distance_m = np.hypot(*(places_m - source_m).T)[:, None]
    expected = 1e-3j * 3 / distance_m * np.exp(-2j * np.pi * FREQUENCY_HZ * (150e-9 + (distance_m - 3) / LIGHT_M_PER_S))
    x, y = np.meshgrid(np.arange(-0.395, 0.4, 0.01), np.arange(2.805, 3.2, 0.01))
    mean_gain = np.mean(9 / (x**2 + y**2))  # path_gain_db is the mean over the area
    np.testing.assert_allclose(s21, expected / np.sqrt(mean_gain), rtol=2e-3)  # 0.1 % each from that mean and the edges


def test_the_diffuse_field_correlates_as_waves_from_the_whole_sphere_do():
    distance_m = np.arange(12) / 100
    places_m = np.array([1.0, 2.0]) + np.outer(distance_m, (0.6, 0.8))
    s21 = generator(room(decay_ns=10)).at(places_m).transfer_functions(FREQUENCY_HZ, 60).reshape(60, 12, -1)
    for points in (slice(0, 100), slice(301, None)):
        correlation = np.mean(s21[:, :, points] * s21[:, :1, points].conj(), axis=(0, 2)) / 1e-6
        expected = np.sinc(2 * np.outer(distance_m, FREQUENCY_HZ[points]) / LIGHT_M_PER_S).mean(axis=1)
        np.testing.assert_allclose(correlation, expected, atol=0.12)  # three standard errors of 600 values


def test_a_place_has_one_channel_whichever_others_are_asked_for():
    source = generator(room([towards(30, 20), towards(200, 31)], diffuse_share=0.5))
    alone = source.at([(1.1, 2.0)]).transfer_functions(FREQUENCY_HZ, 1, seed=3)
    among = source.at([(0.4, 1.7), (1.1, 2.0), (1.1001, 2.0)]).transfer_functions(FREQUENCY_HZ, 2, seed=3)
    assert np.linalg.norm(among[1] - alone) < 0.01 * np.linalg.norm(alone)
    assert np.linalg.norm(among[2] - alone) < 0.02 * np.linalg.norm(alone)
    assert np.linalg.norm(among[4] - alone) > 0.5 * np.linalg.norm(alone)


def test_the_tail_has_its_share_its_onset_its_two_slopes_and_its_spectrum():
    shape = {"onset_ns": 6, "decay_ns": 4, "knee_ns": 20, "late_decay_ns": 10}
    model = room([towards(0, 30)], more={"diffuse_spectrum_db": [3, -3]}, diffuse_share=0.6, **shape)
    responses = generator(model).impulse_responses(400)
    power, delay_ns = np.mean(np.abs(responses.h) ** 2, axis=0), responses.delay_s * 1e9
    assert abs(delay_ns[power.argmax()]) < 0.01
    assert power[(delay_ns > 3) & (delay_ns < 4.5)].max() < 0.02 * power[delay_ns > 7][0]
    for start_ns, stop_ns, decay_ns in ((8, 18, 4), (23, 60, 10)):
        inside = (delay_ns > start_ns) & (delay_ns < stop_ns)
        assert -1 / np.polyfit(delay_ns[inside], np.log(power[inside]), 1)[0] == pytest.approx(decay_ns, rel=0.04)
    spectrum = np.mean(np.abs(responses.transfer_functions(FREQUENCY_HZ)) ** 2, axis=0) / 1e-6
    assert spectrum.mean() == pytest.approx(1, rel=0.03)
    assert (spectrum[:200].mean() - 0.4) / (spectrum[201:].mean() - 0.4) == pytest.approx(4, rel=0.1)


def test_channels_come_evenly_from_the_area_and_one_room_shares_its_field():
    position_m = generator(room(decay_ns=0.5)).impulse_responses(2000).position_m
    counts = np.histogram2d(*position_m.T, bins=(4, 2), range=((0.6, 1.4), (1.8, 2.2)))[0]
    assert counts.sum() == 2000
    np.testing.assert_allclose(counts, 250, atol=50)
    tiny = {"centre_m": (0, 0), "outline_m": [(0, 0), (1e-4, 0)]}
    h = generator(room(area=tiny)).impulse_responses(4, rooms=2).h
    assert np.linalg.norm(h[0] - h[1]) < 0.02 * np.linalg.norm(h[0]) < 0.03 * np.linalg.norm(h[1] - h[2])


@pytest.mark.parametrize("shape", ["grid", "circle", "line"])
def test_an_outline_holds_its_positions_and_little_more(shape):
    angle = np.linspace(0, 2 * np.pi, 200)
    x, y = {"grid": np.mgrid[0:82, 0:16].reshape(2, -1) / 100, "circle": (np.cos(angle), np.sin(angle))}.get(
        shape, (angle, 0 * angle)
    )
    position_m = np.c_[x, y] @ [[0.8, 0.6], [-0.6, 0.8]]
    corners_m, centre_m = area.outline(position_m), position_m.mean(axis=0)
    assert len(corners_m) == {"grid": 4, "circle": 32, "line": 2}[shape]
    assert not area.far_outside(corners_m, centre_m + 1.8 * (position_m - centre_m), 1e-3).any()
    assert area.far_outside(corners_m, centre_m + 2.2 * (corners_m - centre_m), 1e-3).all()


def test_places_far_outside_or_off_a_line_are_warned_of():
    assert not generator(room()).at([(1.5, 2.3)]).warnings
    with pytest.warns(UserWarning, match=r"1 of 2 places lie far outside the measured area .* by up to 2 m"):
        generator(room()).at([(1.0, 2.0), (3.4, 2.0)])
    with pytest.warns(UserWarning, match="measured line"):
        generator(room(area=LINE)).at([(1.0, 2.05)])
    with pytest.raises(AnalysisError, match="knows no places"):
        generator(room(area=None)).at([(1.0, 2.0)])
    with pytest.raises(AnalysisError, match="finite x and y"):
        generator(room()).at([(1.0, np.nan)])


@pytest.mark.parametrize("band_hz", [None, (3e9, 3.5e9)])
def test_each_path_has_the_doppler_shift_of_its_angle(band_hz):
    azimuths_deg, delays_ns, heading = (20, 100, 170, 265), (20, 35, 50, 65), np.radians(15)
    model = room([towards(*pair) for pair in zip(azimuths_deg, delays_ns, strict=True)], diffuse_share=0.01)
    track = moving_antenna(model, 2 * np.array([np.cos(heading), np.sin(heading)]), 0.4)
    scattering = track.scattering_function(band_hz, count=1)
    wavelength_m = LIGHT_M_PER_S / np.mean(band_hz or (3e9, 5e9))
    for azimuth_deg, delay_ns in zip(azimuths_deg, delays_ns, strict=True):
        spectrum = scattering.power[:, np.abs(scattering.delay_s * 1e9 - delay_ns).argmin()]
        shift_hz = 2 * np.cos(np.radians(azimuth_deg) - heading) / wavelength_m
        assert scattering.doppler_hz[spectrum.argmax()] == pytest.approx(shift_hz, abs=0.5)  # a fifth of a cell
        assert 10 * np.log10(spectrum.max() / (0.99e-6 / 4)) == pytest.approx(0, abs=1)


def test_the_diffuse_field_spreads_evenly_over_the_doppler_shifts_and_is_drawn():
    scattering = moving_antenna(room(), (1.0, 0.0), 1.0).scattering_function()
    assert scattering.doppler_spread_hz == pytest.approx(scattering.greatest_doppler_hz / np.sqrt(3), rel=0.04)
    ax = Figure().add_subplot()
    plot_scattering(ax, scattering)
    assert (ax.get_ylabel(), ax.get_ylim()[1] > 13.3) == ("Doppler shift at 4 GHz (Hz)", True)
    with pytest.raises(AnalysisError, match="would alias"):
        moving_antenna(room(), (1.0, 0.0), 1.0, rate_hz=30)
    with pytest.raises(AnalysisError, match="knows no places"):
        moving_antenna(analysis.thesis_model("room-iii"), (1.0, 0.0), 1.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"diffuse_share": 15}, "from 0 to 1"),
        ({"diffuse_share": 0.5}, "1 if there are no paths"),
        ({"knee_ns": 5}, "second slope"),
        ({"rise_ns": -1}, "rise_ns must be from 0"),
        ({"rise_ns": 1e9}, "rise_ns must be from 0"),
        ({"decay_ns": 1e-12}, "decay_ns must be from"),
        ({"rise": 3}, "did you mean 'rise_ns'"),
        ({"paths": [{"delay_ns": 9, "power_dB": -70}]}, "path 0 has no 'power_dB'; did you mean 'power_db'"),
        ({"paths": [{"delay_ns": 9, "direction": [3, 4]}]}, "unit vector"),
        ({"paths": [{"delay_ns": 1e12}]}, "paths.0.delay_ns"),
        ({"paths": [{"delay_ns": 9, "curvature_per_m": -1}]}, "curvature_per_m"),
        ({"more": {"pulse": [(0, 0)]}}, "pulse"),
        ({"more": {"pulse": [(1e200, 0)]}}, "pulse"),
        ({"area": AREA | {"centre_m": (1e6, 0)}}, "far outside outline_m"),
        ({"paths": [{"power_db": 0}]}, "paths.0.delay_ns"),
    ],
)
def test_a_room_model_is_checked(change, message):
    with pytest.raises(ValueError, match=message):
        room(**change)


def test_a_fitted_direction_of_any_length_opens_and_an_edited_one_does_not():
    fitted = {
        "delay_ns": 9,
        "direction": (0.0, 3.0),
        "azimuth_deg": 90.0,
        "elevation_deg": 0.0,
    }  # as a tiny array gives
    assert room([fitted]).paths[0]["direction"] == (0, 3)
    with pytest.raises(ValueError, match="unit vector"):
        room([fitted | {"direction": (3, 4)}])


def test_keys_that_mean_nothing_are_named_and_the_file_still_opens(tmp_path):
    room([towards(0, 20, wall=3), {"delay_ns": 30, "direction": (1, 1)}], humidity=0.4).save(tmp_path / "m.json")
    with pytest.warns(UserWarning, match="ignored|unit vector"):
        said = " ".join(generator(tmp_path / "m.json").warnings)
    assert all(part in said for part in ("parameter named humidity", "key named wall", "[1.0, 1.0] is longer"))


@pytest.mark.parametrize("parameters", [{"rise_ns": 1e5}, {"cluster_share": 0.4, "cluster_decay_ns": 1}], ids=str)
def test_a_slow_rise_and_a_cluster_keep_the_path_gain(parameters):
    s21 = generator(room(**parameters)).transfer_functions(FREQUENCY_HZ, 300)
    assert 10 * np.log10(np.mean(np.abs(s21) ** 2)) == pytest.approx(-60, abs=0.2)


@pytest.mark.parametrize("change", [{"decay_ns": 9e5}, {"paths": [towards(0, 20), towards(0, 9e5)]}], ids=str)
def test_a_response_too_long_for_memory_is_refused(change):
    for source in (generator(room(**change)), generator(room(**change)).at([(1, 2)])):
        with pytest.raises(AnalysisError, match="decay_ns and the paths' delay_ns"):
            source.impulse_responses(1)


def test_a_cluster_holds_its_share_of_the_energy():
    responses = generator(room(onset_ns=12, cluster_share=0.4, cluster_decay_ns=1)).impulse_responses(400)
    energy = np.mean(np.abs(responses.h) ** 2, axis=0)
    assert energy[responses.delay_s < 9e-9].sum() / energy.sum() == pytest.approx(0.4, abs=0.03)


def test_a_path_keeps_its_own_spectrum():
    s21 = (
        generator(room([towards(0, 20, taps=[(0, 0.8, 0), (0.5, 0, 0.6)])]))
        .at([(1, 2)])
        .transfer_functions(FREQUENCY_HZ, 1)
    )
    expected = (
        1e-3 * np.exp(-2j * np.pi * FREQUENCY_HZ * 20e-9) * (0.8 + 0.6j * np.exp(-1j * np.pi * FREQUENCY_HZ / 1e9))
    )
    np.testing.assert_allclose(s21[0], expected, atol=1e-5)


def test_a_duration_that_ends_before_a_place_hears_anything_is_refused():
    with pytest.raises(AnalysisError, match="ends before the first arrival, at 10 ns"):
        generator(room([towards(0, 10)])).at([(1, 2)]).impulse_responses(1, duration_s=5e-9)


def test_a_k_factor_that_the_paths_do_not_give_is_warned_of():
    paths = [towards(0, 20), towards(90, 40, power_db=-3.01)]  # a half, a quarter, and a quarter in the tail
    assert not generator(room(paths, diffuse_share=0.25, k_factor_db=0.0)).warnings
    with pytest.warns(UserWarning, match=r"k_factor_db \(6.0\) contradicts"):
        generator(room(paths, diffuse_share=0.25, k_factor_db=6.0))
