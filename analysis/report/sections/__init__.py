"""The parts of a recording's report. Each function gives the figures, tables and remarks of one subject."""
