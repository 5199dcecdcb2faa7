"""Module paths of earlier releases still import, with a DeprecationWarning.

This stands beside the packages, because `analysis` and `drivers` may not import each other.
"""

import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, resolve_name
from types import ModuleType
from typing import Any

# For each package: an old module, and the one or more modules that now hold its contents. A dot leads within it.
MOVED = {
    "acquire": {
        "array_writers": ".exporting.array_writers",
        "calibration": ".processing.calibration",
        "campaign.advice": ".campaign.feasibility",
        "campaign.order": ".campaign.layout",
        "campaign.placement": ".campaign.feasibility",
        "campaign.room_schema": ".campaign.simulation_schema",
        "channel": ".recording.calibrated",
        "cli.analyse": ".cli.figures .cli.models .cli.pages",
        "coordinates": "analysis.core.vocabulary",
        "drift": ".processing.drift",
        "exporting.coordinate_arrays": ".exporting.array_writers",
        "exporting.sionna_arrays": ".exporting.simulators",
        "importing.array_files": ".importing.containers.variables",
        "importing.arrays": ".importing.reading",
        "importing.cells": ".importing.containers.cells",
        "importing.citi": ".importing.reading .importing.containers.citi",
        "importing.containers.archive": ".importing.selection .importing.containers.workbook",
        "importing.containers.hdf5": ".importing.containers.variables",
        "importing.containers.headers": ".importing.containers.rows .importing.containers.cells",
        "importing.containers.mdif": ".importing.containers.touchstone .importing.containers.workbook",
        "importing.containers.row_sweeps": ".importing.containers.tables",
        "importing.meaning.account": ".importing.options",
        "importing.meaning.coordinates": ".importing.meaning",
        "importing.meaning.coordinates.companions": ".importing.meaning.layouts",
        "importing.meaning.coordinates.in_files": ".importing.meaning.file_coordinates",
        "importing.meaning.coordinates.patterns": ".importing.placement",
        "importing.meaning.coordinates.preambles": ".importing.meaning.file_coordinates",
        "importing.meaning.coordinates.resolving": ".importing.meaning.resolving",
        "importing.meaning.long_tables": ".importing.meaning.layouts",
        "importing.meaning.matrices": ".importing.meaning.dimensions",
        "importing.meaning.refusals": ".importing.meaning.search",
        "importing.meaning.rounding": ".importing.meaning.frequencies",
        "importing.meaning.values": ".importing.meaning.interpretation",
        "importing.own_exports": ".importing.origins",
        "importing.single_files": ".importing.reading",
        "importing.table": ".importing.reading .importing.containers.tables",
        "importing.touchstone": ".importing.reading .importing.containers.touchstone",
        "importing.traces": ".importing.meaning.labels .importing.meaning.frequencies .importing.containers.blocks",
        "limits": ".files.limits",
        "measuring.grid_walk": ".measuring.walking",
        "measuring.labs": ".measuring.lab_choice",
        "measuring.links": ".measuring.lab_choice .measuring.rig",
        "measuring.live_state": ".measuring.watching",
        "measuring.rechecking": ".measuring.resuming",
        "measuring.revising": ".measuring.replaying",
        "measuring.running": ".measuring.session",
        "measuring.signals": ".measuring.endings",
        "measuring.site_walk": ".measuring.walking",
        "outputs": ".files.outputs",
        "quality": ".processing.quality",
        "regions": ".processing.regions",
        "reporting": ".exporting.publishing",
        "stitch": ".processing.stitch",
        "studying.table_processing": ".studying.site_table",
        "text": ".files.text",
        "units": "analysis.core.units",
        "watching": ".measuring.watching",
    },
    "analysis": {
        "aligned": ".models.aligned.power",
        "arrival": ".pdp.arrivals",
        "autoregressive": ".models.ar",
        "beam": ".core.beam",
        "cassioli": ".models.cassioli_tdl",
        "comparison": ".models.comparison",
        "delay_metrics": ".channel.metrics",
        "delay_range": ".models.aligned.fit_range",
        "distributions": ".statistics.laws",
        "drawing.doppler": ".drawing.series",
        "errors": ".core.errors",
        "gamma": ".models.gamma.fit .models.settings",
        "gamma_lines": ".models.gamma.lines",
        "generators": ".models.catalogue .models.generating .models.gamma.generator",
        "generators.base": ".models.generating .models.drawn",
        "generators.cassioli": ".models.cassioli_tdl",
        "generators.catalogue": ".models.catalogue .models.gamma.generator",
        "generators.gamma": ".models.gamma.generator",
        "generators.ieee3a": ".models.saleh_valenzuela.ieee3a",
        "generators.ieee4a": ".models.saleh_valenzuela.ieee4a",
        "generators.rays": ".models.saleh_valenzuela.process",
        "generators.turin": ".models.ar",
        "impulse": ".pdp.transform",
        "jackknife": ".statistics.jackknife",
        "ks": ".statistics.ks",
        "model": ".models.model_file .statistics.intervals",
        "models.autoregressive": ".models",
        "models.autoregressive.family": ".models.ar",
        "models.autoregressive.fit": ".models.ar",
        "models.autoregressive.generator": ".models.ar",
        "models.cassioli": ".models",
        "models.cassioli.family": ".models.cassioli_tdl",
        "models.cassioli.fit": ".models.cassioli_tdl",
        "models.cassioli.generator": ".models.cassioli_tdl",
        "models.family": ".models.model_file",
        "models.gamma.family": ".models.gamma.generator .models.cassioli_tdl",
        "models.gamma.presets": ".models.gamma.generator",
        "models.ieee3a": ".models.saleh_valenzuela.ieee3a",
        "models.ieee4a": ".models.saleh_valenzuela.ieee4a",
        "models.misfit": ".models.comparison.distances",
        "models.parameter_tables": ".models.model_file",
        "models.rays": ".models.saleh_valenzuela.process",
        "models.room.estimation": ".models.room",
        "models.room.estimation.caveats": ".models.room.fit",
        "models.room.estimation.extending": ".models.room.extending",
        "models.room.estimation.leftover": ".models.room.residual .models.sites.generator",
        "models.room.estimation.levels": ".models.room.fit",
        "models.room.estimation.onset": ".models.room.tail_estimate",
        "models.room.estimation.profile": ".models.room.tail_estimate",
        "models.room.estimation.slopes": ".models.room.tail_estimate",
        "models.room.estimation.tail_fit": ".models.room.tail_estimate",
        "models.room.field": ".models.room.tail",
        "models.room.leftover": ".models.room.residual .models.sites.generator",
        "models.room.levels": ".models.room.fit",
        "models.room.onset": ".models.room.tail_estimate",
        "models.room.profile": ".models.room.tail_estimate",
        "models.room.slopes": ".models.room.tail_estimate",
        "models.room.spectra": ".models.room.scene",
        "models.room.tail_fit": ".models.room.tail_estimate",
        "models.sites.echoes": ".models.sites.generator",
        "models.sites.family": ".models.sites.fit",
        "models.table": ".models.kinds .models.model_file",
        "multipath": ".array",
        "multipath.aperture": ".array.search.aperture",
        "multipath.background": ".array.search.cfar",
        "multipath.envelopes": ".array.search.envelopes",
        "multipath.extraction": ".array.search.extraction",
        "multipath.finding": ".channel.paths",
        "multipath.fitting": ".array.search.fitting",
        "multipath.geometry": ".array.geometry",
        "multipath.geometry.coordinates": ".array.checks",
        "multipath.geometry.evidence": ".array.geometry.evidence",
        "multipath.geometry.images": ".array.geometry.images",
        "multipath.geometry.mirrors": ".array.geometry.mirrors",
        "multipath.geometry.resolution": ".array.checks",
        "multipath.geometry.source": ".array.geometry.source",
        "multipath.geometry.steps": ".array.geometry.positioner",
        "multipath.geometry.table_check": ".array.geometry.positioner",
        "multipath.geometry.walls": ".array.geometry.walls",
        "multipath.images": ".array.geometry.images",
        "multipath.intervals": ".array.search.intervals",
        "multipath.path": ".array.path",
        "multipath.power_map": ".array.angular",
        "multipath.pulse": ".array.search.pulse .array.search.waves",
        "multipath.results": ".array.results",
        "multipath.search": ".array.search",
        "multipath.search.aperture": ".array.search.aperture",
        "multipath.search.detection": ".array.search",
        "multipath.search.detection.background": ".array.search.cfar",
        "multipath.search.detection.fragments": ".array.search.extraction",
        "multipath.search.detection.surroundings": ".array.search.cfar",
        "multipath.search.envelopes": ".array.search.envelopes",
        "multipath.search.estimation": ".array.search",
        "multipath.search.estimation.angles": ".array.search.intervals",
        "multipath.search.estimation.coupling": ".array.search.intervals",
        "multipath.search.estimation.fitting": ".array.search.fitting",
        "multipath.search.estimation.intervals": ".array.search.intervals",
        "multipath.search.estimation.material": ".array.search.material",
        "multipath.search.estimation.pulse": ".array.search.pulse",
        "multipath.search.estimation.visibility": ".array.search.fitting",
        "multipath.search.extraction": ".array.search.extraction",
        "multipath.search.spectra": ".array.search.spectra",
        "multipath.search.waves": ".array.search.waves",
        "multipath.search.with_directions": ".array.search.with_directions",
        "multipath.search.without_directions": ".array.search.without_directions",
        "multipath.spectra": ".array.search.spectra",
        "multipath.spreads": ".array.angular",
        "multipath.stages": ".array.finding",
        "multipath.steps": ".array.geometry.positioner",
        "multipath.surroundings": ".array.search.cfar",
        "multipath.table_check": ".array.geometry.positioner",
        "multipath.turned": ".scan",
        "multipath.turned.extraction": ".scan.paths .array.search.extraction",
        "multipath.turned.finding": ".scan.paths",
        "multipath.visibility": ".array.search.fitting",
        "multipath.walls": ".array.geometry.walls",
        "multipath.waves": ".array.search.waves",
        "multipath.with_directions": ".array.search.with_directions",
        "multipath.without_directions": ".array.search.without_directions",
        "pages": ".report.templating",
        "path_loss": ".sites.path_loss .channel.path_gain",
        "reading": ".pdp",
        "reading.arrivals": ".pdp.arrivals",
        "reading.decay": ".pdp.decay",
        "reading.faults": ".pdp.checks",
        "reading.faults.of_recording": ".pdp.checks.screening .pdp.checks.reach",
        "reading.faults.of_sweeps": ".pdp.checks.consistency .pdp.checks.screening",
        "reading.faults.textbook": ".pdp.checks.consistency",
        "reading.gating": ".pdp.gating",
        "reading.noise": ".pdp.noise",
        "reading.origin": ".pdp.origin",
        "reading.result": ".pdp.estimate",
        "reading.stage": ".pdp.estimating",
        "reading.transform": ".pdp.transform",
        "report.gamma_panels": ".report.sections.models .report.sections.room",
        "report.measured_panels": ".report.sections.measured",
        "report.room_panels": ".report.sections.room .report.panel",
        "report.scan_panels": ".report.sections.coordinates .report.panel",
        "report_page": ".report.html",
        "responses": ".channel",
        "responses.alignment": ".models.aligned.power",
        "responses.antennas": ".pdp.antennas",
        "responses.arrivals": ".pdp.arrivals",
        "responses.cutting": ".pdp.origin",
        "responses.decay": ".pdp.decay",
        "responses.delay_figures": ".channel.metrics",
        "responses.delay_line": ".channel.delay_line",
        "responses.figure_table": ".channel.metric_table",
        "responses.gating": ".pdp.gating",
        "responses.k_factor": ".pdp.k_factor",
        "responses.link": ".pdp",
        "responses.link.k_factor": ".pdp.k_factor",
        "responses.link.metrics": ".pdp.link_metrics",
        "responses.link.ranging": ".pdp.ranging",
        "responses.link_figures": ".pdp.link_metrics",
        "responses.mean_metrics": ".pdp.profile_metrics .pdp.k_factor",
        "responses.noise": ".pdp.noise",
        "responses.path_gain": ".channel.path_gain",
        "responses.path_loss": ".sites.path_loss .channel.path_gain",
        "responses.profile_figures": ".pdp.profile_metrics",
        "responses.ranging": ".pdp.ranging",
        "responses.record": ".pdp.estimating .pdp.estimate",
        "responses.scan": ".scan",
        "responses.scan.omni": ".scan.omni",
        "responses.scan.results": ".scan.omni",
        "responses.scan.turned_antenna": ".scan.measured_beam",
        "responses.tail": ".models.aligned.fit_range",
        "responses.taps": ".pdp.taps",
        "responses.transform": ".pdp.transform",
        "saving": ".core.saving",
        "scans": ".scan",
        "scans.antenna": ".scan.antenna",
        "scans.caveats": ".scan.checks",
        "scans.cells": ".scan.pointings",
        "scans.directions": ".scan.pointings",
        "scans.padp": ".scan.padp",
        "scans.pointings": ".scan.pointings",
        "scans.strongest": ".scan.antenna",
        "scans.synthesis": ".scan.synthesis",
        "sites.caveats": ".sites.checks .sites.site",
        "sites.one_site": ".sites.measuring .channel.local_mean",
        "spatial": ".statistics.spatial",
        "summaries": ".core.results",
        "sweeps": ".core.sweeps",
        "tables": ".models.model_file",
    },
    "drivers": {
        "grbl": ".motion.grbl.positioner .motion.grbl.link .motion.grbl.controller",
        "grbl_axes": ".motion.grbl.controller .motion.grbl.positioner",
        "isel": ".motion.isel",
        "librevna": ".analysers.librevna",
        "manual": ".motion.manual",
        "motion.grbl.axes": ".motion.grbl.controller .motion.grbl.positioner",
        "motion.grbl.codes": ".motion.grbl.link",
        "motion.limit_trips": ".errors",
        "prologix": ".links.prologix",
        "scpi": ".analysers.scpi",
        "scpi_dialects": ".analysers.scpi_dialects",
        "scpi_link": ".analysers.scpi_link",
        "serial_port": ".links.serial_port",
        "simulated.carriage": ".simulated.motion.mechanics",
        "simulated.grbl": ".simulated.motion.grbl",
        "simulated.hislip": ".simulated.links.hislip",
        "simulated.isel": ".simulated.motion.isel",
        "simulated.librevna": ".simulated.analysers.librevna",
        "simulated.motion.carriage": ".simulated.motion.mechanics",
        "simulated.motion.turntable": ".simulated.motion.mechanics",
        "simulated.scpi": ".simulated.analysers.scpi",
        "simulated.scpi_families": ".simulated.analysers.scpi_families",
        "simulated.server": ".simulated.links.server",
        "simulated.swept": ".simulated.analysers.swept",
        "simulated.wiltron360": ".simulated.analysers.wiltron360",
        "simulated.wiltron68b": ".simulated.analysers.wiltron68b",
        "stream": ".links.stream",
        "sub_bands": "acquire.campaign.splitting",
        "trace": ".links.trace",
        "visa": ".links.visa",
        "wiltron360": ".analysers.wiltron360",
        "wiltron360_probe": ".analysers.wiltron360_probe",
        "wiltron68b": ".analysers.wiltron68b",
    },
}
_HOMES = {
    f"{package}.{old}": [resolve_name(new, package) for new in now.split()]
    for package, table in MOVED.items()
    for old, now in table.items()
} | {f"{package}.moved": [__name__] for package in MOVED}


def forwarding(old: str, *homes: str) -> Callable[[str], Any]:
    """A `__getattr__` for the module `old`, which hands out the names that moved from it to `homes`."""

    def lookup(name: str) -> Any:
        for home in () if name.startswith("__") else homes:
            if name in vars(module := import_module(home)):
                warnings.warn(f"{old}.{name} has moved to {home}", DeprecationWarning, stacklevel=2)
                return getattr(module, name)
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    return lookup


def with_submodules(package: str, public: Callable[[str], Any] | None = None) -> Callable[[str], Any]:
    """A package's `__getattr__`: its `public` names first, then its modules, old and new."""
    own = public or forwarding(package)

    def lookup(name: str) -> Any:
        try:
            return own(name)
        except AttributeError:
            if not name.isidentifier() or name.startswith("_") or not find_spec(f"{package}.{name}"):
                raise
        return import_module(f"{package}.{name}")

    return lookup


class _OldModule(ModuleType):
    """Holds nothing itself. Reading or setting a name, such as a timeout, reaches the new module."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return sorted({key for home in self._homes() for key in vars(home) if not key.startswith("_")})
        if f"{self.__name__}.{name}" in _HOMES:
            return import_module(f"{self.__name__}.{name}")
        for home in self._holders(name):
            return getattr(home, name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        holders = [] if isinstance(value, _OldModule) else self._holders(name)
        for home in holders:
            setattr(home, name, value)
        if not holders:
            super().__setattr__(name, value)

    def _homes(self) -> list[ModuleType]:
        return [import_module(home) for home in _HOMES[self.__name__]]

    def _holders(self, name: str) -> list[ModuleType]:
        return [] if name.startswith("__") else [home for home in self._homes() if name in vars(home)]


class _OldPaths:
    """The import hook."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _HOMES:
            return None
        is_package = any(other.startswith(f"{name}.") for other in _HOMES)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        homes = ", ".join(_HOMES[module.__name__])
        # The level skips the import machinery, so that the warning points at the user's own line.
        warnings.warn(f"{module.__name__} has moved to {homes}", DeprecationWarning, stacklevel=2)


# First, or a folder that holds only an old release's byte code would pass for a package.
sys.meta_path.insert(0, _OldPaths())
