"""Whether a peak is a path. It is a radar's test with a constant false alarm rate, against the diffuse tail.

1. `background`: the level around a delay, and the threshold for a stated chance of a false path (Rice's formula for
   the peaks of a Gaussian field, and Fisher's F for a level that is itself estimated; both as in the textbooks).
2. `surroundings`: that level in one wave's own beam.
3. `fragments`: what is too near to a stronger path to be one.
"""
