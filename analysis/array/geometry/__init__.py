"""What the paths say of the room and the rig: the source, the walls, and the positions' errors."""
