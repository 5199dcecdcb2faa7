"""What a reading warns of. Each check names the cause, and the flag that settles it.

- `of_recording`: the sign of the phase, leakage, a doubtful time origin, wrapped echoes, noise, missing frequencies.
- `of_sweeps`: single sweeps that have no path, start too early, or are unlike the rest.
- `textbook`: gating, unwrapping, aligning or removing the noise has moved a main metric by over a fifth.
"""
