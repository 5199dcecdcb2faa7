"""The power delay profile (PDP) estimate, from which every analysis takes its noise floor, time origin and arrivals.

The delay metrics follow ITU-R P.1407, and the transform Moorfeld (2002, section 5.1). The rules for the floor and the
origin are this project's own; docs/method.md states them. Read in this order:

- `estimating`: `estimate_pdp`, which runs the steps. `estimate`: what it gives.
- `transform`, `gating` and `antennas`: from sweeps to profiles, and taking delays or the antennas out of sweeps.
- `noise`: the floor, the detection threshold, an aliased tail, and the fraction of the power that is signal.
- `origin`: where the circular delay axis starts, and leakage. `arrivals`: first arrivals, and the alignment delays.
- `profile_metrics`, `decay`, `k_factor`, `link_metrics` and `ranging`: the metrics. `uncertainty`: their intervals.
- `checks`: the diagnostics.
"""
