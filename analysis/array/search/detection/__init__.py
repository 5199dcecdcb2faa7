"""The earlier place of `cfar`."""
