"""A path's parameters and their intervals."""
