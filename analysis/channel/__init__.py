"""The metrics of a reading (see `analysis.pdp`), and other views of its sweeps.

- `delay_figures`: `metrics` itself. It joins `profile_figures` (ITU-R P.1407), `mean_metrics`, `link`
  (K, rake capture and ranging), and `scan` for turned antennas. `figure_table` shows them.
- `path_gain`: one site's gain, without the noise.
- `taps` and `delay_line`: the channel as a receiver samples it, and as a simulator takes it.
- `antennas`: taking the antennas out (Moorfeld 2002, section 4.1.5).
"""
