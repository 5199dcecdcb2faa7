"""The JSON keys of `metrics`, in the groups that one fault spoils together.

Diagnostics of sweeps and of their profile name these. Other results translate them with `carried`.
"""

ARRIVAL = ("first_arrival_ns", "ranging_error_m", "ranging_rms_m", "ranging_90_percent_m")
GAIN = ("path_gain_db",)
SPREAD = (
    *("mean_excess_delay_ns", "rms_delay_spread_ns", "coherence_bandwidth_hz", "coherence_bandwidth_90_hz"),
    *("delay_window_50_ns", "delay_window_75_ns", "delay_window_90_ns"),
    *("delay_interval_9db_ns", "delay_interval_12db_ns", "delay_interval_15db_ns"),
)
DECAY = ("decay_ns",)
K_FACTOR = ("k_factor_db",)
TAPS = (
    *("paths", "paths_10db", "paths_85_percent", "taps_85_percent"),
    *(f"rake_{kind}_{fingers}" for kind in ("strongest", "first") for fingers in (1, 4, 16)),
)
SPECTRUM = ("frequency_decay_exponent",)
SHAPE = (*SPREAD, *DECAY, *K_FACTOR, *TAPS)  # of the profile, whatever its level and origin
EVERY = (*ARRIVAL, *GAIN, *SHAPE, *SPECTRUM)
