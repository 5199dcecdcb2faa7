"""Choices made on loading."""

from analysis.diagnostics import Entry

LEFT_OUT = Entry("left-out", "note", (), "{count} positions with non-finite or empty sweeps are left out.")
IDLE_BEAM = Entry("idle-beam", "note", (), "`beam` has no effect, as these sweeps do not differ in a pointing angle.")
