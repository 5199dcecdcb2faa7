"""From sweeps to impulse responses, their first arrivals, and the figures of their profiles."""
