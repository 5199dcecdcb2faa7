"""Users' files: size limits, decoding text, and writing without loss."""
