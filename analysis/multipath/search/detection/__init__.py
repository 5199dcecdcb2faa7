"""Whether a peak is a path: the diffuse power around it, and the threshold over that."""
