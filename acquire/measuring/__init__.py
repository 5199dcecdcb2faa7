"""Taking sweeps: the rig, the runner, and the sessions that use them."""
