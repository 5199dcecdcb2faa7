"""The multipath components in a set of sweeps: their delays, angles of arrival and powers.

The positions are a virtual array. At the offset p from its middle, with u_k pointing to the source of path k::

    H(p, f) = A(f) sum_k g_k B_k(f) v_k(p) (R_k / d_k) exp(-j 2 pi f (tau_k + (d_k - R_k) / c)) + diffuse + noise
    d_k = |R_k u_k - p|

A is the pulse that all paths share, B_k a path's own spectrum, and v_k its visibility across the array.

Read in this order:

1. `finding`: the steps from sweeps to paths. `path` and `results` hold what comes out.
2. `search/`: CLEAN and SAGE with spherical waves, the detection threshold, and the intervals.
3. `checks`: the array, its coordinates and its phases. `rebuilding`: the paths against the measured profile.
4. `geometry/`: what the paths tell of the room and of the positioner.
5. `angular`: the azimuth spread, and the power over delay and azimuth.
"""
