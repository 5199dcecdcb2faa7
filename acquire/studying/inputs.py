"""From recordings and tables of links to a study in one call."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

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
from analysis.diagnostics.catalogue import sites as entries
from analysis.pdp.antennas import antennas_are_out
from analysis.sites import checks, influence
from analysis.sites.measuring import Place, SiteSettings, measure_site, places_in
from analysis.sites.path_loss import FEWEST_SITES, PathLoss, both_fits
from analysis.sites.site import Site, listed, with_typical_limits
from analysis.sites.study import ALL, Study, of_level, study_sites
from analysis.statistics.jackknife import student

Input = str | Path | Recording | Sweeps
Progress = Callable[[int, int, str], None]
SITE = "site="  # starts an exclusion of a whole site
HOUR_S = 3600.0
DRIFT_DB = 0.5  # half the limit of a caution, as the rate is extrapolated
MEDIAN_ERROR = 1.86  # a median's standard error, in median absolute deviations over the root of the count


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
        Of a table, `band_hz` and `select` choose rows, and `antenna_gain` is added to the losses. In `exclude`,
        ``"site=NAME"`` leaves out a whole site of any input.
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
        reached = influence.result_keys(ALL, influence.RESTS_ON[influence.LOSS])
        found.notes.append(entries.POOLED_CONDITIONS(count=len(labels), affects=reached))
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
    with_antennas: set[str] = field(default_factory=set)  # labels
    names: set[str] = field(default_factory=set)  # of the sites, with those that are excluded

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
        for text in set(self.processing.exclude).difference(_of_positions(self.processing).exclude):
            if str(text).removeprefix(SITE) not in self.names:
                raise SounderError(f"--exclude {text} names no site; they are {listed(sorted(self.names))}")
        self.notes += _idle(self, frequency_hz)

    def study(self, sites: Sequence[Site]) -> Study:
        result = study_sites(sites).warned(*self.notes)
        with_antennas = [site for site in self.sites if site.file in self.with_antennas]
        if with_antennas and any(part.close_in for part in result.conditions.values()):
            result = result.warned(of_level(checks.of_antennas(with_antennas), result.conditions))
        chosen = (self.settings.as_dict() if self.recordings else {}) | {"processing": self.processing.as_dict()}
        return replace(result, settings=chosen | {"software": software()}, sources=self.sources)

    def _is_excluded(self, name: str) -> bool:
        self.names.add(name)
        return f"{SITE}{name}" in self.processing.exclude

    def _of_sweeps(self, given: Path | Sweeps, label: str, distance_m: float | None) -> list[Site]:
        paths = [one for one in self.inputs if isinstance(one, Path)]
        exclude = meant_for(
            given if isinstance(given, Path) else Path(label), _of_positions(self.processing).exclude, paths
        )
        sweeps = load_sweeps(given, replace(self.processing, exclude=exclude))
        if distance_m is not None:
            if "site" in sweeps.varying:
                raise SounderError(f"--distance is for recordings of one site, and {label} holds several")
            coords = {name: values for name, values in sweeps.coords.items() if name != "distance_m"}
            sweeps = replace(sweeps, distance_m=distance_m, coords=coords)
        places, sites = [place for place in places_in(sweeps, label) if not self._is_excluded(place.name)], []
        total = len(self.sites) + len(places) + len(self.inputs) - len(self.sources) - 1  # a later input counts as one
        for place in places:
            sites.append(measure_site(sweeps, place, self.settings, self.loss_only))
            if self.progress:
                self.progress(len(self.sites) + len(sites), total, "")
        self.sources += ({"file": label, **sweeps.source},)
        self.recordings += 1
        self.with_antennas |= set() if antennas_are_out(sweeps) else {label}
        if isinstance(given, Path) and len(places) > 1:
            return with_drift_across_sites(sites, places, sweeps, Recording(given))
        return sites

    def _of_table(self, path: Path, frequency_hz: Frequency | None) -> list[Site]:
        sites = processed(read_site_table(path, self.notes), path, self.processing, frequency_hz)
        sites = [site for site in sites if not self._is_excluded(site.name)]
        self.sources += ({"file": path.name, "origin": "table"},)
        return sites


def _of_positions(processing: Processing) -> Processing:
    """Without the exclusions of whole sites, which the study makes itself."""
    kept = [one for one in processing.exclude if not (isinstance(one, str) and one.startswith(SITE))]
    return replace(processing, exclude=kept)


def with_drift_across_sites(
    sites: list[Site], places: Sequence[Place], sweeps: Sweeps, recording: Recording
) -> list[Site]:
    """Name the sites that a steady drift has reached, where no closing reference has measured it.

    Site i's last check shows the gain g_i after the time t_i. Each may be small, but one reference serves all sites:

        rate = median(g_i / t_i),    drift = rate * time since the first sweep
    """
    histories = recording.drift_by_site.values()
    if recording.reference_drift or len(histories) < FEWEST_SITES:
        return sites
    hours, gain_db = np.array([((each[-1][0] - each[0][0]) / HOUR_S, each[-1][1].gain_db) for each in histories]).T
    if not hours.min() > 0:
        return sites
    rates = gain_db / hours
    rate_db = float(np.median(rates))
    error_db = MEDIAN_ERROR * np.median(np.abs(rates - rate_db)) / math.sqrt(len(rates))
    if abs(rate_db) < 2 * student(len(rates) - 1) * error_db:  # twice the 95 % interval: weak sites are noisy
        return sites
    drifts_db = [rate_db * float(np.mean(sweeps.time_s[place.rows])) / HOUR_S for place in places]
    return [
        site.warned(entries.STEADY_DRIFT(rate_db=rate_db, drift_db=drift_db)) if abs(drift_db) > DRIFT_DB else site
        for site, drift_db in zip(sites, drifts_db, strict=True)
    ]


def _changed(site: Site, **changes: Any) -> Site:
    return replace(site, **changes, sub_bands=tuple(replace(part, **changes) for part in site.sub_bands))


def _idle(found: Gathered, frequency_hz: Frequency | None) -> list[str]:
    """Choices that some of the inputs have no use for."""
    if found.recordings == len(found.inputs):
        return [entries.IDLE_FLAG(flag="--frequency", why=": recordings state their own")] * (frequency_hz is not None)
    chosen = [
        name
        for given in (_of_positions(found.processing), found.settings)
        for name, default in vars(type(given)()).items()
        if getattr(given, name) != default and name not in USED_BY_TABLES
    ]
    flags = ("--" + name.removesuffix("_db").removesuffix("_s").removesuffix("_m").replace("_", "-") for name in chosen)
    return [entries.IDLE_FLAG(flag=flag, why=" on a table, which holds no sweeps") for flag in flags]
