"""The three kinds of check, each in one place for links, grids, scans and sites.

- `screening`: faults of the sweeps themselves, with their rows. `discontinuities` finds spikes and jumps for it.
- `reach`: what the bandwidth, the frequency step, the noise and the number of fades allow.
- `consistency`: the result against its data, and against a second way to compute it.

Their sentences are in `analysis.diagnostics.catalogue`, and they name the keys of `metrics`.
"""
