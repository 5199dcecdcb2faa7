"""What `metrics` and `--antennas` do with a scan. The method itself is in `analysis.scans`.

`omni` gives the metrics, `results` holds and words them, and `turned_antenna` makes a beam of a turntable recording.
"""
