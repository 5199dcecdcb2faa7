"""The report's figures, for your own pages and papers. Each function draws on the matplotlib axis that it is given.

Frequencies are in hertz, delays in seconds and places in metres, unless a name says otherwise.

Examples
--------
>>> import acquire, analysis
>>> from matplotlib.figure import Figure
>>> sweeps = acquire.load_sweeps(acquire.run("anechoic", "a.db", simulate=True))
>>> ax = Figure().add_subplot()
>>> plot_mean_profile(ax, analysis.metrics(sweeps))
>>> ax.get_ylabel()
'Power (dB)'
"""

from analysis.drawing.axes import BLUE, EXCESS_DELAY, GREEN, ORANGE, RED, SHOWN_RANGE_DB, decibels
from analysis.drawing.gamma import plot_histogram, plot_scale, plot_shape, typical_delay
from analysis.drawing.grid import (
    plot_correlation,
    plot_delay_against_position,
    plot_map,
    plot_mean_profile,
    plot_mean_profiles,
)
from analysis.drawing.mimo import plot_capacity, plot_eigenvalues
from analysis.drawing.models import plot_comparison, plot_model
from analysis.drawing.path_loss import plot_condition, plot_distributions, plot_path_loss, plot_study
from analysis.drawing.room import plot_delay_and_azimuth, plot_joint_spectrum, plot_paths_taken_out, plot_room_plan
from analysis.drawing.scan import plot_angle_and_delay, plot_angular_spectrum
from analysis.drawing.series import plot_delay_and_time, plot_doppler_spectrum, plot_first_path_gain, plot_scattering
from analysis.drawing.sweeps import (
    plot_drift,
    plot_impulse_response,
    plot_magnitude,
    plot_measured_and_generated,
    plot_phase,
    plot_windows,
    responses_db,
)

__all__ = [
    "BLUE",
    "EXCESS_DELAY",
    "GREEN",
    "ORANGE",
    "RED",
    "SHOWN_RANGE_DB",
    "decibels",
    "plot_angle_and_delay",
    "plot_angular_spectrum",
    "plot_capacity",
    "plot_comparison",
    "plot_condition",
    "plot_correlation",
    "plot_delay_against_position",
    "plot_delay_and_azimuth",
    "plot_delay_and_time",
    "plot_distributions",
    "plot_doppler_spectrum",
    "plot_drift",
    "plot_eigenvalues",
    "plot_first_path_gain",
    "plot_histogram",
    "plot_impulse_response",
    "plot_joint_spectrum",
    "plot_magnitude",
    "plot_map",
    "plot_mean_profile",
    "plot_mean_profiles",
    "plot_measured_and_generated",
    "plot_model",
    "plot_path_loss",
    "plot_paths_taken_out",
    "plot_phase",
    "plot_room_plan",
    "plot_scale",
    "plot_scattering",
    "plot_shape",
    "plot_study",
    "plot_windows",
    "responses_db",
    "typical_delay",
]
