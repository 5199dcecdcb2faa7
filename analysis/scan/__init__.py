"""Directional scans: the sweeps of an antenna that is turned in azimuth, in elevation, or both, at either end.

Only powers are combined, so the phase need not be stable between pointings. Read the files in this order:

- `pointings`: which sweeps form a scan.
- `directions` and `cells`: the distinct pointings, and the angle that each stands for.
- `padp`: their power angular delay profile, on the one time origin of `analysis.pdp`.
- `antenna`: the model of a beam, and its fit to one path.
- `strongest`: the sidelobes and the phase centre, read from the strongest paths.
- `synthesis`: the noise rule, the corrected sum, and the beam taken out of the azimuth spread.
- `caveats`: what the output says of all this.

`analysis.scan` makes metrics of the sums, and `analysis.scan` finds the paths. The corrected sum
follows the idea of arXiv 2602.01646 (known at second hand). docs/scans-method.md gives the equations.
"""
