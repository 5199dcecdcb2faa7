"""The room model: distinct paths, the pulse that they share, and a diffuse tail.

    H(p, f) = A(f) sum_k g_k(p) B_k(f) exp(-j 2 pi f tau_k(p)) + D(p, f)

The paths are those of `analysis.array`. D is a Gaussian field whose power decays exponentially with delay: the
dense multipath of Richter's RiMAX model (2005; known at second hand), here with a ramp and an optional second slope.

Read `scene.py` (what a model file holds) and `tail.py`, then `fit.py`. That prepares the paths with `extending.py`,
takes what they leave with `residual.py`, and fits it with `tail_estimate.py`. `generator.py` draws channels in the
outline of `area.py`, and `motion.py` moves an antenna.
"""
