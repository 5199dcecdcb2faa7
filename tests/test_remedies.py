"""Advice must be true, so each remedy of the catalogue needs a test that follows it."""

from importlib import import_module
from pathlib import Path

from analysis.diagnostics.catalogue import entries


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
    assert not with_remedy - followed(), "mark the test that follows each of these with `follows`"
