"""Other tools' files into a recording."""
