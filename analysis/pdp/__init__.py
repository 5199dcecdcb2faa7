"""The one reading of a recording. Every analysis takes its noise floor, time origin, arrivals and warnings from it.

The delay metrics follow ITU-R P.1407, and the transform Moorfeld (2002, section 5.1). The rules for the floor and the
origin are this project's own; docs/method.md states them. Read in this order:

- `stage`: `read`, which runs the steps. `result`: what it gives.
- `transform` and `gating`: from sweeps to power delay profiles, and taking delays out of sweeps.
- `noise`: the floor, a tail that wraps round, and the share of the power that is signal.
- `origin`: where the circular delay axis starts, and leakage.
- `arrivals`: first arrivals, and what the sweeps are aligned on.
- `decay`: the diffuse tail's time constant, and the tilt over frequency.
- `faults`: the warnings.
"""
