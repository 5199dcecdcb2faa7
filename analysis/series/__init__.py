"""A channel that changes: `Sweeps.repeats` gives each link's sweeps in the order of time."""
