"""The JSON keys of `metrics`, in the groups that one fault spoils together.

Diagnostics of sweeps and of their profile name these. Other results translate them with `carried`.
"""

# Each definition has a key and a label of its own, beside the `decay_ns` or `k_factor_db` of the result that gives it.
LABELS = {
    "tail_decay_ns": "decay of the diffuse tail",  # metrics, study
    "residual_decay_ns": "decay without the listed paths",  # the room model
    "gamma_decay_ns": "decay of the Gamma model's mean power",
    "binned_decay_ns": "decay of the energy in 2 ns bins",  # Cassioli's model
    "moment_k_factor_db": "K, steady over fading power",  # metrics
    "first_path_k_factor_db": "K, first path over the rest",  # study
    "strongest_path_k_factor_db": "K, strongest path over the rest",  # paths, the room model
}

ARRIVAL = ("first_arrival_ns", "ranging_error_m", "ranging_rms_m", "ranging_90_percent_m")
GAIN = ("path_gain_db",)
COHERENCE = ("coherence_bandwidth_hz", "coherence_bandwidth_90_hz")
MOMENTS = (
    *("rms_delay_spread_ns", "mean_excess_delay_ns"),
    *("delay_window_50_ns", "delay_window_75_ns", "delay_window_90_ns"),
    *("delay_interval_9db_ns", "delay_interval_12db_ns", "delay_interval_15db_ns"),
)
SPREAD = (*MOMENTS[:2], *COHERENCE, *MOMENTS[2:])
DECAY = ("decay_ns", "tail_decay_ns")
K_FACTOR = ("k_factor_db", "moment_k_factor_db")
TAPS = (
    *("paths", "paths_10db", "paths_85_percent", "taps_85_percent"),
    *(f"rake_{kind}_{fingers}" for kind in ("strongest", "first") for fingers in (1, 4, 16)),
)
SPECTRUM = ("frequency_decay_exponent",)
INDEPENDENCE = ("effective_positions",)
SHAPE = (*SPREAD, *DECAY, *K_FACTOR, *TAPS)  # of the profile, whatever its level and origin
EVERY = (*ARRIVAL, *GAIN, *SHAPE, *SPECTRUM)
