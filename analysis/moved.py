"""Module paths of earlier releases still import, with a DeprecationWarning."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# An old module, and the one or more modules that now hold its contents.
MOVED = {
    "aligned": "models.aligned.power",
    "arrival": "reading.arrivals",
    "autoregressive": "models.autoregressive.fit",
    "cassioli": "models.cassioli.fit",
    "comparison": "models.comparison",
    "delay_metrics": "responses.delay_figures",
    "delay_range": "models.aligned.fit_range",
    "distributions": "statistics.laws",
    "gamma": "models.gamma.fit models.settings",
    "gamma_lines": "models.gamma.lines",
    "generators": "models.catalogue models.generating models.gamma.presets",
    "generators.base": "models.generating models.drawn",
    "generators.cassioli": "models.cassioli.generator",
    "generators.catalogue": "models.catalogue models.gamma.presets",
    "generators.gamma": "models.gamma.generator",
    "generators.ieee3a": "models.ieee3a",
    "generators.ieee4a": "models.ieee4a",
    "generators.rays": "models.rays",
    "generators.turin": "models.autoregressive.generator",
    "impulse": "reading.transform",
    "jackknife": "statistics.jackknife",
    "ks": "statistics.ks",
    "model": "models.model_file statistics.intervals",
    "pages": "report.templating",
    "path_loss": "sites.path_loss responses.path_gain",
    "report_page": "report.html",
    "spatial": "statistics.spatial",
    "tables": "models.parameter_tables",
    "models.room.leftover": "models.room.estimation.leftover",
    "models.room.levels": "models.room.estimation.levels",
    "models.room.onset": "models.room.estimation.onset",
    "models.room.profile": "models.room.estimation.profile",
    "models.room.slopes": "models.room.estimation.slopes",
    "models.room.tail_fit": "models.room.estimation.tail_fit",
    "multipath.aperture": "multipath.search.aperture",
    "multipath.background": "multipath.search.detection.background",
    "multipath.envelopes": "multipath.search.envelopes",
    "multipath.extraction": "multipath.search.extraction",
    "multipath.fitting": "multipath.search.estimation.fitting",
    "multipath.images": "multipath.geometry.images",
    "multipath.intervals": "multipath.search.estimation.intervals",
    "multipath.pulse": "multipath.search.estimation.pulse multipath.search.waves",
    "multipath.spectra": "multipath.search.spectra",
    "multipath.steps": "multipath.geometry.steps",
    "multipath.surroundings": "multipath.search.detection.surroundings",
    "multipath.table_check": "multipath.geometry.table_check",
    "multipath.visibility": "multipath.search.estimation.visibility",
    "multipath.walls": "multipath.geometry.walls",
    "multipath.waves": "multipath.search.waves",
    "multipath.with_directions": "multipath.search.with_directions",
    "multipath.without_directions": "multipath.search.without_directions",
    "responses.alignment": "models.aligned.power",
    "responses.arrivals": "reading.arrivals",
    "responses.cutting": "reading.origin",
    "responses.decay": "reading.decay",
    "responses.gating": "reading.gating",
    "responses.k_factor": "responses.link.k_factor",
    "responses.link_figures": "responses.link.metrics",
    "responses.ranging": "responses.link.ranging",
    "responses.noise": "reading.noise",
    "responses.path_loss": "sites.path_loss responses.path_gain",
    "responses.record": "reading.stage reading.result",
    "responses.tail": "models.aligned.fit_range",
    "responses.transform": "reading.transform",
}


def forwarding(old: str, *homes: str) -> Callable[[str], Any]:
    """A `__getattr__` for the module `old`, which hands out the names that moved from it to `homes`."""

    def lookup(name: str) -> Any:
        for home in () if name.startswith("__") else homes:
            if name in vars(module := import_module(home)):
                warnings.warn(f"{old}.{name} has moved to {home}", DeprecationWarning, stacklevel=2)
                return getattr(module, name)
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    return lookup


class _OldPaths:
    """An import hook that builds each old module from its new homes."""

    def __init__(self, homes: Mapping[str, list[str]]) -> None:
        self._homes = homes

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in self._homes:
            return None
        is_package = any(other.startswith(f"{name}.") for other in self._homes)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's plain module will do."""

    def exec_module(self, module: ModuleType) -> None:
        homes = self._homes[module.__name__]
        # The level skips the import machinery, so that the warning points at the user's own line.
        warnings.warn(f"{module.__name__} has moved to {', '.join(homes)}", DeprecationWarning, stacklevel=2)
        for home in reversed(homes):
            contents = vars(import_module(home))
            vars(module).update({name: value for name, value in contents.items() if not name.startswith("__")})


def keep_importable(package: str, moved: Mapping[str, str], public: Callable[[str], Any]) -> Callable[[str], Any]:
    """Install a package's old module paths. Returns its `__getattr__`: `public` names first, then modules."""
    homes = {f"{package}.{old}": [f"{package}.{new}" for new in now.split()] for old, now in moved.items()}
    sys.meta_path.append(_OldPaths(homes))

    def lookup(name: str) -> Any:
        try:
            return public(name)
        except AttributeError:
            if not name.isidentifier() or name.startswith("_") or not find_spec(f"{package}.{name}"):
                raise
        return import_module(f"{package}.{name}")

    return lookup
