"""A path's parameters, and their intervals.

1. `fitting`: the delay, direction and curvature, by Gauss-Newton steps.
2. `pulse`: the antennas' response A(f), which all paths share. `material`: a path's own spectrum B(f).
3. `visibility`: a path that only part of the array sees.
4. `intervals`: the 95 % intervals. `coupling` widens them for near paths, and `angles` turns them into degrees.
"""
