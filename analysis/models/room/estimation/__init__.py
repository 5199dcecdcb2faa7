"""The steps of the room fit, in their order.

`extending.py` prepares the paths for places outside the measured area. `leftover.py` takes the `Profile` that they
leave. `tail_fit.py` fits the tail to it, from `slopes.py` and `onset.py`. `levels.py` gives the path gain, the diffuse
share and the K-factor, and `caveats.py` the warnings.
"""
