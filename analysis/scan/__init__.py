"""Directional scans: the sweeps of an antenna that is turned in azimuth, in elevation, or both, at either end.

Only powers are combined, so the phase need not be stable between pointings. Read the files in this order:

- `pointings`: which sweeps form a scan, its distinct pointings, and the angle that each stands for.
- `padp`: their power angular delay profile, on the one time origin of `analysis.pdp`.
- `antenna`: the model of a beam, and its sidelobes and phase centre as the strongest paths show them.
- `synthesis`: the noise rule, the corrected sum, and the beam taken out of the azimuth spread.
- `checks`: how far those can be trusted. `continuity` finds faults that begin during the scan, and `undirected` the
  power that came through no main lobe.
- `omni` and `paths`: the results of `metrics` and of `find_paths`.
- `measured_beam`: a beam from a turntable recording.

The corrected sum follows the idea of arXiv 2602.01646 (known at second hand). docs/scans-method.md gives the equations.
"""
