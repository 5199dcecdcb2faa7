"""What a release offers to programs. `python -m tests.released` prints it, to be frozen in `tests/releases/`."""

import importlib
import inspect
import json

import typer.main

PACKAGES = ("acquire", "analysis", "campaigns", "drivers")


def arguments(thing):
    """Each argument's name, and whether it can be given by position and must be given."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return [("*" if p.kind == p.KEYWORD_ONLY else "") + p.name + ("" if p.default is p.empty else "=") for p in named]


def public_names():
    """Each public name and each public member of a class, with its arguments."""
    names = {}
    for module in map(importlib.import_module, (*PACKAGES, "drivers.simulated", "analysis.plots")):
        own = [n for n, v in vars(module).items() if inspect.isfunction(v) and v.__module__ == module.__name__]
        for name in getattr(module, "__all__", [name for name in own if not name.startswith("_")]):
            thing = getattr(module, name)
            names[f"{module.__name__}.{name}"] = arguments(thing)
            for base in getattr(thing, "__mro__", ()) if module.__name__ != "drivers.simulated" else ():
                members = vars(base) if base.__module__.startswith(PACKAGES) else {}
                for member in (member for member in members if not member.startswith(("_", "model_"))):
                    method = getattr(thing, member, None)
                    names[f"{module.__name__}.{name}.{member}"] = arguments(method) if inspect.isroutine(method) else []
    return names


def flags():
    commands = typer.main.get_command(importlib.import_module("acquire.cli").app).commands
    return {
        name: sorted(flag for option in command.params for flag in option.opts if flag.startswith("-"))
        for name, command in commands.items()
    }


if __name__ == "__main__":
    names = {name: " ".join(given) for name, given in public_names().items()}
    print(json.dumps({"names": names, "flags": {k: " ".join(v) for k, v in flags().items()}}, indent=1))
