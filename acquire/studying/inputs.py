"""From recordings and tables of links to a study in one call."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from acquire.errors import SounderError
from acquire.importing.containers import variables as array_files
from acquire.recording.calibrated import Processing, load_sweeps
from acquire.recording.exclusion import meant_for
from acquire.recording.manifest import software
from acquire.recording.reader import Recording
from acquire.studying.site_table import read_site_table
from acquire.studying.table_processing import USED_BY_TABLES, Frequency, processed
from analysis.core.saving import SQLITE_MAGIC, head
from analysis.pdp.antennas import antennas_are_out
from analysis.sites import caveats
from analysis.sites.measuring import SiteSettings, measure_site, places_in
from analysis.sites.path_loss import PathLoss, both_fits
from analysis.sites.site import Site, with_typical_limits
from analysis.sites.study import Study, study_sites

Input = str | Path | Recording
Progress = Callable[[int, int, str], None]


def study(
    inputs: Input | Iterable[Input],
    settings: SiteSettings | None = None,
    processing: Processing | None = None,
    *,
    distances_m: Sequence[float] = (),
    conditions: Sequence[str] = (),
    frequency_hz: Frequency | None = None,
    progress: Progress | None = None,
) -> Study:
    """Path loss, spreads, K and their correlations over many sites, as `sounder study` gives them.

    Parameters
    ----------
    inputs : str, Path or Recording, or several
        Recordings of one site or many, and tables with a row for each site.
    settings : analysis.SiteSettings, optional
        The threshold, the window and the sub-bands, for recordings.
    processing : Processing, optional
        Of a table, `band_hz` and `select` choose rows, and `antenna_gain` is added to the losses.
    distances_m : sequence of float, optional
        One for each input, if each is a recording of one site. They replace what the recordings say.
    conditions : sequence of str, optional
        One for each input. Each replaces the labels of all its sites.
    frequency_hz : float or (start, stop), optional
        The frequency or the band of tables that do not state it.
    progress : callable, optional
        Called after each measured site with the number done, their total and a note.

    Returns
    -------
    analysis.Study

    Examples
    --------
    >>> _ = Path("links.csv").write_text("distance_m,path_loss_db\\n1,46.4\\n10,76.4\\n100,106.4\\n")
    >>> round(study("links.csv", frequency_hz=5e9).conditions["all"].close_in.parameters["exponent"], 2)
    3.0
    """
    settings, processing = settings or SiteSettings(), processing or Processing()
    listed = [inputs] if isinstance(inputs, str | Path | Recording) else list(inputs)
    paths = [Path(one.path if isinstance(one, Recording) else one) for one in listed]
    for flag, given in (("--distance", distances_m), ("--condition", conditions)):
        _require_one_each(flag, given, paths)
    found = Gathered(paths, processing, settings, progress=progress)
    for at, path in enumerate(paths):
        start = len(found.sites)
        if _is_recording(path):
            found.add_recording(path, distances_m[at] if distances_m else None)
        elif distances_m:
            raise SounderError(f"--distance is for recordings, and {path} is a table; give it a column distance_m")
        else:
            found.add_table(path, frequency_hz)
        if conditions:
            found.sites[start:] = [_changed(site, condition=conditions[at]) for site in found.sites[start:]]
    result = study_sites(found.sites)
    warnings = [*found.notes, *_idle(found, frequency_hz), *result.warnings]
    if found.antennas_are_in and any(part.close_in for part in result.conditions.values()):
        warnings.append(caveats.ANTENNAS_ARE_IN)
    chosen = (settings.as_dict() if found.recordings else {}) | {"processing": processing.as_dict()}
    return replace(result, warnings=tuple(warnings), settings=chosen | {"software": software()}, sources=found.sources)


@dataclass(frozen=True)
class OneLine:
    """What `pathloss` shows: every site as it was given, the source of each file, and one fit through them all."""

    sites: list[Site]
    sources: dict[str, dict[str, Any]]
    fit: PathLoss
    warnings: list[str]


def path_loss(paths: Sequence[Path], processing: Processing, distances_m: Sequence[float] = ()) -> OneLine:
    """The path loss of a study of recordings in one band, with all conditions together."""
    _require_one_each("--distance", distances_m, paths)
    found = Gathered(paths, processing, SiteSettings(), loss_only=True)
    for at, path in enumerate(paths):
        found.add_recording(path, distances_m[at] if distances_m else None)
        if not all(map(math.isclose, found.sites[-1].band_hz or (), found.sites[0].band_hz or ())):
            raise SounderError(f"{path} covers another band than {paths[0]}; choose a shared one with --band")
    sites = with_typical_limits(found.sites)
    result = study_sites(replace(site, condition="") for site in sites)
    fit, warnings = both_fits(result.sites), list(result.warnings)
    if found.antennas_are_in and fit.close_in:
        warnings.append(caveats.ANTENNAS_ARE_IN)
    if len(labels := {site.condition for site in found.sites}) > 1:
        warnings.append(
            f"One line goes through sites of {len(labels)} conditions. The command study fits each separately."
        )
    return OneLine(sites, dict(zip(map(found.label, paths), found.sources, strict=True)), fit, warnings)


def _require_one_each(flag: str, given: Sequence[object], paths: Sequence[Path]) -> None:
    if given and len(given) != len(paths):
        raise SounderError(f"give {flag} {len(paths)} times, in the order of the recordings")


def _is_recording(path: Path) -> bool:
    """By its content. A damaged recording goes to the recording's reader too, whose message says what to do."""
    if path.suffix.lower() in array_files.SUFFIXES or path.is_dir():
        raise SounderError(f"{path} is no recording and no table of links; make a recording with `sounder import`")
    return not path.is_file() or head(path).startswith(SQLITE_MAGIC) or path.suffix.lower() == ".db"


@dataclass
class Gathered:
    """The sites of the inputs so far. Only one recording's sweeps are open at a time."""

    paths: Sequence[Path]
    processing: Processing
    settings: SiteSettings
    loss_only: bool = False
    progress: Progress | None = None
    sites: list[Site] = field(default_factory=list)
    sources: tuple[dict[str, Any], ...] = ()
    notes: list[str] = field(default_factory=list)
    recordings: int = 0
    antennas_are_in: bool = False

    def label(self, path: Path) -> str:
        """The file's name, unless another input has the same."""
        return str(path) if any(other.name == path.name and other != path for other in self.paths) else path.name

    def add_recording(self, path: Path, distance_m: float | None) -> None:
        own = replace(self.processing, exclude=meant_for(path, self.processing.exclude, self.paths))
        sweeps = load_sweeps(path, own)
        if distance_m is not None:
            if "site" in sweeps.varying:
                raise SounderError(f"--distance is for recordings of one site, and {path} holds several")
            coords = {name: values for name, values in sweeps.coords.items() if name != "distance_m"}
            sweeps = replace(sweeps, distance_m=distance_m, coords=coords)
        places = places_in(sweeps, self.label(path))
        total = len(self.sites) + len(places) + len(self.paths) - len(self.sources) - 1  # a later input counts as one
        for place in places:
            self.sites.append(
                _changed(measure_site(sweeps, place, self.settings, self.loss_only), file=self.label(path))
            )
            if self.progress:
                self.progress(len(self.sites), total, "")
        self.sources += (dict(sweeps.source),)
        self.recordings += 1
        self.antennas_are_in |= not antennas_are_out(sweeps)

    def add_table(self, path: Path, frequency_hz: Frequency | None) -> None:
        sites = processed(read_site_table(path, self.notes), path, self.processing, frequency_hz)
        if self.processing.antenna_gain is not None:
            self.notes.append(f"The antennas' stated gain is added to each loss and limit of {path.name}.")
        self.sites += [_changed(site, file=self.label(path)) for site in sites]
        self.sources += ({"file": path.name, "origin": "table"},)


def _changed(site: Site, **changes: Any) -> Site:
    return replace(site, **changes, sub_bands=tuple(replace(part, **changes) for part in site.sub_bands))


def _idle(found: Gathered, frequency_hz: Frequency | None) -> list[str]:
    """Choices that some of the inputs have no use for."""
    if found.recordings == len(found.paths):
        return ["--frequency has no effect: recordings state their own."] * (frequency_hz is not None)
    chosen = [
        name
        for given in (found.processing, found.settings)
        for name, default in vars(type(given)()).items()
        if getattr(given, name) != default and name not in USED_BY_TABLES
    ]
    flags = ("--" + name.removesuffix("_db").removesuffix("_s").removesuffix("_m").replace("_", "-") for name in chosen)
    return [f"{flag} has no effect on a table, which holds no sweeps." for flag in flags]
