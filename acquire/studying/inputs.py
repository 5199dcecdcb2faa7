"""From recordings and tables of links to a study in one call."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from acquire.errors import SounderError
from acquire.importing.containers import variables as array_files
from acquire.recording.calibrated import Processing, load_sweeps
from acquire.recording.exclusion import meant_for
from acquire.recording.manifest import software
from acquire.recording.reader import Recording
from acquire.studying.site_table import USED_BY_TABLES, Frequency, processed, read_site_table
from analysis.core.errors import explains_types
from analysis.core.saving import SQLITE_MAGIC, head
from analysis.core.sweeps import Sweeps
from analysis.pdp.antennas import antennas_are_out
from analysis.sites import caveats
from analysis.sites.measuring import SiteSettings, measure_site, places_in
from analysis.sites.path_loss import PathLoss, both_fits
from analysis.sites.site import Site, with_typical_limits
from analysis.sites.study import Study, study_sites

Input = str | Path | Recording | Sweeps
Progress = Callable[[int, int, str], None]


@explains_types(SounderError)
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
    inputs : str, Path, Recording or analysis.Sweeps, or several
        Sweeps and recordings of one site or many, and tables with a row for each site.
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
    found = Gathered(_listed(inputs), processing or Processing(), settings or SiteSettings(), progress=progress)
    found.read(distances_m, conditions, frequency_hz)
    return found.study(found.sites)


@dataclass(frozen=True)
class PooledStudy:
    """What `pathloss` shows: a `study` without conditions, its `fit`, the sites as given, and each file's source."""

    study: Study
    fit: PathLoss
    sites: list[Site]
    sources: dict[str, dict[str, Any]]


def pooled_study(paths: Sequence[Path], processing: Processing, distances_m: Sequence[float] = ()) -> PooledStudy:
    """A study of the path loss alone, in one band, with all conditions together."""
    found = Gathered(list(paths), processing, SiteSettings(), loss_only=True)
    found.read(distances_m)
    sites = with_typical_limits(found.sites)
    for site in sites:
        if not all(map(math.isclose, site.band_hz or (), sites[0].band_hz or ())):
            raise SounderError(f"{site.file} covers another band than {sites[0].file}; choose a shared one with --band")
    if len(labels := {site.condition for site in sites}) > 1:
        found.notes.append(
            f"One line goes through sites of {len(labels)} conditions. The command study fits each separately."
        )
    result = found.study([replace(site, condition="") for site in sites])
    return PooledStudy(result, both_fits(result.sites), sites, dict(zip(found.labels, found.sources, strict=True)))


def _listed(inputs: Input | Iterable[Input]) -> list[Path | Sweeps]:
    is_one = isinstance(inputs, Input) or not isinstance(inputs, Iterable)
    listed: list[Any] = [inputs] if is_one else list(inputs)  # type: ignore[arg-type]
    if wrong := [one for one in listed if not isinstance(one, Input | os.PathLike)]:
        raise SounderError(
            f"study takes paths, recordings or Sweeps, not a value of the type {type(wrong[0]).__name__}: "
            "analysis.study_sites takes a list of Site, and analysis.Sweeps(frequency_hz, s21) takes arrays"
        )
    return [one if isinstance(one, Sweeps) else Path(one.path if isinstance(one, Recording) else one) for one in listed]


def _is_recording(path: Path) -> bool:
    """By its content. A damaged recording goes to the recording's reader too, whose message says what to do."""
    if path.suffix.lower() in array_files.SUFFIXES or path.is_dir():
        raise SounderError(f"{path} is no recording and no table of links; make a recording with `sounder import`")
    return not path.is_file() or head(path).startswith(SQLITE_MAGIC) or path.suffix.lower() == ".db"


@dataclass
class Gathered:
    """The sites of the inputs so far. Only one recording's sweeps are open at a time."""

    inputs: Sequence[Path | Sweeps]
    processing: Processing
    settings: SiteSettings
    loss_only: bool = False
    progress: Progress | None = None
    sites: list[Site] = field(default_factory=list)
    sources: tuple[dict[str, Any], ...] = ()
    notes: list[str] = field(default_factory=list)
    recordings: int = 0
    antennas_are_in: bool = False

    @cached_property
    def labels(self) -> list[str]:
        """Each input's file name. Where two inputs share it, their paths, or for `Sweeps` their numbers, part them."""
        names = [one.name if isinstance(one, Path) else one.source.get("file", "sweeps") for one in self.inputs]
        distinct = Counter(name for name, _ in set(zip(names, self.inputs, strict=True)))
        return [
            name if distinct[name] == 1 else str(one) if isinstance(one, Path) else f"{name} ({at + 1})"
            for at, (name, one) in enumerate(zip(names, self.inputs, strict=True))
        ]

    def read(
        self, distances_m: Sequence[float] = (), conditions: Sequence[str] = (), frequency_hz: Frequency | None = None
    ) -> None:
        for flag, given in (("--distance", distances_m), ("--condition", conditions)):
            if len(given) not in (0, len(self.inputs)):
                raise SounderError(f"give {flag} {len(self.inputs)} times, in the order of the recordings")
        for at, (one, label) in enumerate(zip(self.inputs, self.labels, strict=True)):
            if isinstance(one, Sweeps) or _is_recording(one):
                sites = self._of_sweeps(one, label, distances_m[at] if len(distances_m) else None)
            elif len(distances_m):
                raise SounderError(f"--distance is for recordings, and {one} is a table; give it a column distance_m")
            else:
                sites = self._of_table(one, frequency_hz)
            labelled = {"condition": conditions[at]} if len(conditions) else {}
            self.sites += [_changed(site, file=label, **labelled) for site in sites]
        self.notes += _idle(self, frequency_hz)

    def study(self, sites: Sequence[Site]) -> Study:
        result = study_sites(sites)
        warnings = [*self.notes, *result.warnings]
        if self.antennas_are_in and any(part.close_in for part in result.conditions.values()):
            warnings.append(caveats.ANTENNAS_ARE_IN)
        chosen = (self.settings.as_dict() if self.recordings else {}) | {"processing": self.processing.as_dict()}
        return replace(
            result, warnings=tuple(warnings), settings=chosen | {"software": software()}, sources=self.sources
        )

    def _of_sweeps(self, given: Path | Sweeps, label: str, distance_m: float | None) -> list[Site]:
        paths = [one for one in self.inputs if isinstance(one, Path)]
        exclude = meant_for(given if isinstance(given, Path) else Path(label), self.processing.exclude, paths)
        sweeps = load_sweeps(given, replace(self.processing, exclude=exclude))
        if distance_m is not None:
            if "site" in sweeps.varying:
                raise SounderError(f"--distance is for recordings of one site, and {label} holds several")
            coords = {name: values for name, values in sweeps.coords.items() if name != "distance_m"}
            sweeps = replace(sweeps, distance_m=distance_m, coords=coords)
        places, sites = places_in(sweeps, label), []
        total = len(self.sites) + len(places) + len(self.inputs) - len(self.sources) - 1  # a later input counts as one
        for place in places:
            sites.append(measure_site(sweeps, place, self.settings, self.loss_only))
            if self.progress:
                self.progress(len(self.sites) + len(sites), total, "")
        self.sources += ({"file": label, **sweeps.source},)
        self.recordings += 1
        self.antennas_are_in |= not antennas_are_out(sweeps)
        return sites

    def _of_table(self, path: Path, frequency_hz: Frequency | None) -> list[Site]:
        sites = processed(read_site_table(path, self.notes), path, self.processing, frequency_hz)
        if self.processing.antenna_gain is not None:
            self.notes.append(f"The antennas' stated gain is added to each loss and limit of {path.name}.")
        self.sources += ({"file": path.name, "origin": "table"},)
        return sites


def _changed(site: Site, **changes: Any) -> Site:
    return replace(site, **changes, sub_bands=tuple(replace(part, **changes) for part in site.sub_bands))


def _idle(found: Gathered, frequency_hz: Frequency | None) -> list[str]:
    """Choices that some of the inputs have no use for."""
    if found.recordings == len(found.inputs):
        return ["--frequency has no effect: recordings state their own."] * (frequency_hz is not None)
    chosen = [
        name
        for given in (found.processing, found.settings)
        for name, default in vars(type(given)()).items()
        if getattr(given, name) != default and name not in USED_BY_TABLES
    ]
    flags = ("--" + name.removesuffix("_db").removesuffix("_s").removesuffix("_m").replace("_", "-") for name in chosen)
    return [f"{flag} has no effect on a table, which holds no sweeps." for flag in flags]
