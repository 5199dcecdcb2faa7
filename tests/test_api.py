"""Every public name explains itself."""

import inspect

import pytest

import acquire
import analysis
import campaigns
import drivers
from analysis import plots

NAMES = {
    f"{p.__name__}.{name}": getattr(p, name) for p in (acquire, analysis, campaigns, drivers) for name in p.__all__
}
FUNCTIONS = {name: thing for name, thing in NAMES.items() if inspect.isfunction(thing)}


def test_every_function_and_class_has_its_own_docstring():
    things = NAMES | {f"plots.{name}": getattr(plots, name) for name in plots.__all__}
    named = {name: thing for name, thing in things.items() if inspect.isfunction(thing) or inspect.isclass(thing)}
    # A dataclass without one is given its signature.
    assert [name for name, thing in named.items() if (thing.__doc__ or "").startswith(f"{thing.__name__}(")] == []
    assert [name for name, thing in named.items() if not thing.__doc__] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_argument_and_shows_an_example(name):
    text = FUNCTIONS[name].__doc__
    assert [argument for argument in inspect.signature(FUNCTIONS[name]).parameters if argument not in text] == []
    assert ">>>" in text
