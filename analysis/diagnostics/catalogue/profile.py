"""What the measurement can reach, and the metrics against their data."""

from analysis.diagnostics import Entry

ONE_POLARISATION = Entry(
    "one-polarisation", "note", (), "The mean profile is that of the {which}, and each polarisation is a group."
)
