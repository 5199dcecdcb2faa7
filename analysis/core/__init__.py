"""What every analysis stands on: `Sweeps` with their coordinates, and how results are shown and saved."""
