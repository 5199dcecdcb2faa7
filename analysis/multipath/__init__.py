"""The distinct paths in a set of sweeps: their delays, directions and powers."""
