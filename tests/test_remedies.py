"""Advice must be true, so each remedy of the catalogue needs a test that follows it."""

from importlib import import_module
from pathlib import Path

from analysis.diagnostics.catalogue import entries

# Remedies whose tests are missing, or have no mark yet. Add nothing here.
UNMARKED = """
missing-link dead-link early-link swapped-elements swapped-polarisations invented-capacity noisy-eigenvalues
cross-polar-bound matrix-only missing-coordinates too-far-apart ends-move-together ports-without-places small-aperture
grating-lobes no-wavefront partial-wavefront mirrored-rows scale-too-small scale-too-large phase-drift positioner-slip
off-positions path-before-distance uncalibrated-delays delays-assumed-calibrated distance-refuted
no-scan scans-of-noise
pooled-ports one-of-scans part-circle coarse-steps missing-pairs no-beam guessed-beam gains-left-in narrowing-beam
unresolved-azimuths shallow-scan wrong-beam no-direction undirected-first-arrival odd-pointing dead-sector
stalled-turntable silent-end no-profile site-gated-away aliased-site raised-floor unknown-limit distance-contradicted
uncalibrated-site influential-site unlike-dynamic-range loss-beyond-limit twin-site repeated-sites short-distance-span
antenna-gain-included drift-across-sites pooled-conditions several-bands failed-row
"""


def followed():
    """The codes in the marks `follows` of all tests, also of the slow ones."""
    root = Path(__file__).parents[1]
    files = (path for path in root.glob("tests/**/test_*.py") if "mark.follows" in path.read_text(encoding="utf-8"))
    modules = [import_module(".".join(path.relative_to(root).with_suffix("").parts)) for path in files]
    tests = [test for module in modules for name, test in vars(module).items() if name.startswith("test_")]
    marks = [mark for test in tests for mark in getattr(test, "pytestmark", ()) if mark.name == "follows"]
    return {code for mark in marks for code in mark.args}


def test_each_remedy_has_a_test_that_follows_it():
    with_remedy = {entry.code for subject in entries().values() for entry in subject if entry.remedy}
    assert not with_remedy - followed() - set(UNMARKED.split()), (
        "mark the test that follows each of these with `follows`"
    )
