"""The room model: distinct paths, the pulse that they share, and a diffuse tail."""
