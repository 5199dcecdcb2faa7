"""Module paths of earlier releases still import, with a DeprecationWarning.

`analysis.moved` does the same for the other packages, and this one may not import it.
"""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# An old module, and the one or more modules that now hold its contents.
MOVED = {
    "grbl": "motion.grbl.positioner motion.grbl.link motion.grbl.controller",
    "grbl_axes": "motion.grbl.axes",
    "isel": "motion.isel",
    "librevna": "analysers.librevna",
    "manual": "motion.manual",
    "prologix": "links.prologix",
    "scpi": "analysers.scpi",
    "scpi_dialects": "analysers.scpi_dialects",
    "scpi_link": "analysers.scpi_link",
    "serial_port": "links.serial_port",
    "simulated.carriage": "simulated.motion.carriage",
    "simulated.grbl": "simulated.motion.grbl",
    "simulated.hislip": "simulated.links.hislip",
    "simulated.isel": "simulated.motion.isel",
    "simulated.librevna": "simulated.analysers.librevna",
    "simulated.scpi": "simulated.analysers.scpi",
    "simulated.scpi_families": "simulated.analysers.scpi_families",
    "simulated.server": "simulated.links.server",
    "simulated.swept": "simulated.analysers.swept",
    "simulated.wiltron360": "simulated.analysers.wiltron360",
    "simulated.wiltron68b": "simulated.analysers.wiltron68b",
    "stream": "links.stream",
    "trace": "links.trace",
    "visa": "links.visa",
    "wiltron360": "analysers.wiltron360",
    "wiltron360_probe": "analysers.wiltron360_probe",
    "wiltron68b": "analysers.wiltron68b",
}
_HOMES = {f"drivers.{old}": [f"drivers.{new}" for new in now.split()] for old, now in MOVED.items()}


class _OldModule(ModuleType):
    """Holds nothing itself. Reading or setting a name, such as a timeout, reaches the new module."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return sorted({key for home in self._homes() for key in vars(home) if not key.startswith("_")})
        for home in () if name.startswith("__") else self._homes():
            if hasattr(home, name):
                return getattr(home, name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        holders = [] if name.startswith("__") else [home for home in self._homes() if hasattr(home, name)]
        for home in holders:
            setattr(home, name, value)
        if not holders:
            super().__setattr__(name, value)

    def _homes(self) -> list[ModuleType]:
        return [import_module(home) for home in _HOMES[self.__name__]]


class _OldPaths:
    """An import hook."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        # The level skips the import machinery, so that the warning points at the user's own line.
        warnings.warn(f"{module.__name__} has moved to {_HOMES[module.__name__][0]}", DeprecationWarning, stacklevel=2)


def old_module(package: str, name: str) -> ModuleType:
    """For a package's `__getattr__`: its old modules were attributes as soon as it was imported."""
    if f"{package}.{name}" not in _HOMES:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


sys.meta_path.append(_OldPaths())
