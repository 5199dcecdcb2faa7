"""The entry points that take any sweeps, and decide whether they are an array or a directional scan.

- `estimate`: that decision, and the PDP estimate that follows from it (see `analysis.pdp`).
- `metrics`, which computes each set of sweeps in `link` and shows it with `metric_table`; and `paths`.
- `path_gain`: one site's gain, without the noise.
- `taps` and `delay_line`: the channel as a receiver samples it, and as a simulator takes it.
"""
