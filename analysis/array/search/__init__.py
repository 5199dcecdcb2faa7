"""The search for paths: each is found and subtracted (CLEAN), and all are refitted in turn (SAGE).

The sources are known at second hand: Hogbom 1974 (CLEAN); Fleury et al., IEEE JSAC 1999 (SAGE); Ji, Fan and Pedersen,
IEEE TWC 2018 (spherical waves). Unlike these, we work on the complex envelope over delay, where a path touches few
samples. Unlike RiMAX (Richter 2005), we do not model the diffuse power, but measure it around each path.

Read in this order:

1. `waves`: the model of one path. `aperture`: the positions as an array. `spectra`: the sweeps as they come in.
2. `envelopes`: the residual, and how a wavefront is read from it and subtracted.
3. `extraction`: the loop. `with_directions` and `without_directions` are its two kinds.
4. `cfar`: whether a peak is a path. `fitting`: its delay, direction, curvature and visibility.
5. `pulse`: the antennas' response A(f), which all paths share. `material`: a path's own spectrum B(f).
6. `intervals`: the 95 % intervals. `polarisation`: the cross-polar ratio.
"""
