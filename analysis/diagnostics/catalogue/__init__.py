"""Every diagnostic's code, severity and sentence, with a module for each subject. The manual's table is made of it."""

import pkgutil
from importlib import import_module

from analysis.diagnostics import Entry


def entries() -> dict[str, list[Entry]]:
    """By subject, which is the first line of its module."""
    modules = [import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    found = {
        (module.__doc__ or "").splitlines()[0]: [entry for entry in vars(module).values() if isinstance(entry, Entry)]
        for module in modules
    }
    return {subject: listed for subject, listed in found.items() if listed}
