"""Taking sweeps: the rig, the runner, and the commands that use them."""
