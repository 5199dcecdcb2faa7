"""From a recording to calibrated sweeps. They are computed from the raw ones whenever they are needed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from acquire.errors import RecordingError, SounderError
from acquire.processing.regions import Region
from acquire.processing.stitch import Calibrator, joined
from acquire.recording import corrections
from acquire.recording.exclusion import Exclusion, as_text, excluded_indices, exclusion_warning
from acquire.recording.pedigree import antennas_were_removed, beam_of
from acquire.recording.reader import Recording, Visit, coordinate_arrays
from acquire.recording.selecting import selected_rows, selected_visits, times_s
from acquire.recording.visits import describe_path
from analysis import Beam, Sweeps, gated
from analysis.core.coordinates import Selections, as_texts, common_distance_m, whole_sites
from analysis.core.errors import explains_types, require_types
from analysis.core.rows import Complex, ComputedRows, Index
from analysis.core.sweeps import OTHER_ELEMENT
from analysis.diagnostics.catalogue import processing as found
from analysis.pdp.antennas import without_antennas
from analysis.scan.measured_beam import with_turned_antenna
from analysis.scan.pointings import is_scan
from analysis.series.background import MEAN, without_background
from analysis.sites.antenna_gain import AntennaGain, as_antenna_gain, without_antenna_gain

SAME_FREQUENCY_HZ = 1.0  # absorbs the rounding of a band's ends
KEPT_BYTES = 64 << 20  # twice the largest campaign of the thesis


@dataclass(frozen=True)
class Processing:
    """Choices made after measuring. They never change the recording, and every result names them.

    Parameters
    ----------
    band_hz : (start, stop), optional
        Use only this part of the band, in hertz.
    attenuation_db : float, optional
        The reference path's true attenuation. It replaces the recorded attenuators; a removed cable stays.
    correct_drift : bool, optional
        Take out the gain, phase and delay that the drift checks show, interpolated in time.
    resample : bool, optional
        Interpolate an uneven frequency axis to an even one.
    regions : mapping of name to Region, optional
        These replace the recording's.
    exclude : sequence of int, str or Region, optional
        Positions to leave out: an index on the grid, counting from 0; a `Region`; or text as `--exclude` takes it,
        such as ``"3,10-14"``, ``"x=0cm:9cm"``, a region's name, or the name of an imported file, with wildcards.
    delays_s : (start, stop), optional
        Where the circular record starts, in seconds. What arrives outside the two is gated out.
    antennas : str or Path, optional
        A recording of the same antennas in an anechoic chamber; see `analysis.without_antennas`. If the antenna was
        turned there, the recording also gives its beam; see `analysis.measured_beam`.
    antennas_distance_m : float, optional
        How far apart they were there. Default: what that recording says.
    conjugate : bool, optional
        Reverse the sign of the phase, for sweeps in which a delay makes the phase rise with frequency.
    select : str, sequence of str, or mapping, optional
        Use only the sweeps with these coordinates, such as ``"site=lab"``, ``"azimuth_deg=0:90"`` or
        ``{"site": ["lab", "hall"], "azimuth_deg": (0, 90)}``.
    antenna_gain : float or analysis.AntennaGain, optional
        The peak gains of both antennas together, in dBi or as a table over frequency. They are taken out.
    beam : analysis.Beam, optional
        The beam of a turned antenna. Default: the width that the campaign states.
    background : str, Path, Recording or analysis.Sweeps, optional
        A recording of the same positions, whose sweeps are subtracted; or ``"mean"``, for each link's mean over time.
        See `analysis.without_background`.
    align_background : bool, optional
        First fit each sweep's complex gain and delay to its background.

    Examples
    --------
    >>> Processing(band_hz=(3e9, 5e9), exclude=[7, "thru.s2p", Region(y_m=(0.0, 0.02))]).as_dict()["exclude"]
    ['7', 'thru.s2p', 'y=0cm:2cm']
    """

    band_hz: tuple[float, float] | None = None
    attenuation_db: float | None = None
    correct_drift: bool = False
    resample: bool = False
    regions: Mapping[str, Region] | None = None
    exclude: Sequence[Exclusion] = ()
    delays_s: tuple[float, float] | None = None
    antennas: str | Path | None = None
    antennas_distance_m: float | None = None
    conjugate: bool = False
    select: Selections = ()
    antenna_gain: float | AntennaGain | None = None
    beam: Beam | None = None
    background: str | Path | Recording | Sweeps | None = None
    align_background: bool = False

    def __post_init__(self) -> None:
        checked = ("band_hz", "attenuation_db", "regions", "delays_s", "antennas_distance_m", "antenna_gain", "beam")
        require_types(self, *checked, error=SounderError)
        several = isinstance(self.exclude, Iterable) and not isinstance(self.exclude, str)
        object.__setattr__(self, "exclude", tuple(self.exclude) if several else (self.exclude,))
        object.__setattr__(self, "select", as_texts(self.select))

    def as_dict(self) -> dict[str, Any]:
        """As JSON can hold it."""
        regions = {name: vars(region) for name, region in (self.regions or {}).items()}
        antennas = self.antennas and Path(self.antennas).name
        chosen = {"exclude": list(map(as_text, self.exclude)), "select": list(self.select)}
        gain = None if self.antenna_gain is None else as_antenna_gain(self.antenna_gain).as_dict()
        of_antennas = {"antennas": antennas, "antenna_gain": gain, "beam": self.beam and self.beam.as_dict()}
        named = self.background.path if isinstance(self.background, Recording) else self.background
        background = "sweeps in memory" if isinstance(named, Sweeps) else named and Path(named).name
        return vars(self) | chosen | of_antennas | {"regions": regions, "background": background}


class LazyRows(ComputedRows):
    """A row for each visit, read from the recording when it is asked for.

    An analysis goes through the rows several times, so they are kept if all of them fit into `KEPT_BYTES`.
    """

    def __init__(self, visits: Sequence[Visit], points: int, compute: Callable[[Sequence[Visit]], Complex]) -> None:
        fits = len(visits) * points * self.dtype.itemsize <= KEPT_BYTES
        kept: dict[int, Complex] = {}

        def rows_of(numbers: Index) -> Complex:
            if not fits:
                return compute([visits[number] for number in numbers])
            if missing := [number for number in numbers.tolist() if number not in kept]:
                kept.update(zip(missing, compute([visits[number] for number in missing]), strict=True))
            return np.array([kept[number] for number in numbers.tolist()])

        super().__init__((len(visits), points), rows_of)
        self.visits = visits


def opened(recording: str | Path | Recording) -> Recording:
    if isinstance(recording, Sweeps):
        raise SounderError("this needs the raw sweeps of a recording, which Sweeps do not hold: give its path")
    return recording if isinstance(recording, Recording) else Recording(recording)


def raw_rows(recording: Recording, visits: Sequence[Visit]) -> Complex:
    """The sub-bands of each visit, end to end."""
    return np.array([joined(sweeps) for sweeps in recording.read(visits)])


def calibrator_of(
    recording: Recording, attenuation_db: float | None = None, conjugate: bool = False, reference: Visit | None = None
) -> Calibrator:
    """Of the signal path with this `reference`; by default of the first."""
    if not recording.by_index:
        raise RecordingError(f"{recording.path} holds no position yet")
    calibration = recording.manifest.calibration
    if attenuation_db is not None:
        if not recording.reference:
            raise SounderError(
                f"--attenuation needs a recording with a reference sweep, and {recording.path} has none. If it was "
                "imported from an export, export the original with --attenuation, or with --data raw"
            )
        calibration = calibration.with_attenuation(attenuation_db)
    reference = reference or recording.reference
    through, isolation = recording.sweeps(reference), recording.isolation_of(reference)
    if conjugate:  # only what was measured has the other sign; the attenuators and the cable are known
        through, isolation = ([replace(s, s21=s.s21.conj()) for s in each] for each in (through, isolation))
    return Calibrator(recording.axes, through, calibration, isolation)


def calibrated_rows(
    recording: Recording,
    visits: Sequence[Visit],
    calibrators: Mapping[Visit | None, Calibrator],
    conjugate: bool = False,
) -> Complex:
    """Each visit's sweep, by the calibrator of its own signal path's reference."""
    raw = raw_rows(recording, visits)
    raw = raw.conj() if conjugate else raw
    if len(calibrators) == 1:
        return next(iter(calibrators.values())).calibrated(raw)
    references = [recording.reference_for(visit.coords) for visit in visits]
    return np.array([calibrators[reference].calibrated(row) for reference, row in zip(references, raw, strict=True)])


def calibrators_for(
    recording: Recording, visits: Sequence[Visit], attenuation_db: float | None = None, conjugate: bool = False
) -> dict[Visit | None, Calibrator]:
    """One for each signal path among these visits, by its reference. No path is calibrated with another's."""
    references: dict[Visit | None, Visit | None] = {recording.reference: None}
    if visits and recording.reference and recording.reference.coords:
        references = {recording.reference_for(visit.coords): visit for visit in visits}
    if recording.reference and (lacking := references.get(None)):
        path = describe_path({name: lacking.coords.get(name, "unknown") for name in recording.reference.coords})
        raise RecordingError(
            f"{recording.path} has no reference sweep for {path}. Leave that signal path out with --select, or "
            "replay the recording under a campaign that names another's reference"
        )
    return {reference: calibrator_of(recording, attenuation_db, conjugate, reference) for reference in references}


@explains_types(SounderError)
def load_sweeps(
    recording: str | Path | Recording | Sweeps,
    processing: Processing | None = None,
    *,
    visits: Sequence[Visit] | None = None,
) -> Sweeps:
    """A recording's stitched and calibrated sweeps, in grid order.

    Each sub-band M becomes (M - I) / (R - I) * A * C, with the reference sweep R, its attenuators A, a removed cable
    C, and the isolation sweep I, or 0 without one. Points that two sub-bands share are averaged.

    Parameters
    ----------
    recording : str, Path, Recording or analysis.Sweeps
        Sweeps take all of `processing` but what needs the raw data: `attenuation_db` and `correct_drift`.
    processing : Processing, optional
        The band, the positions to leave out, and corrections.
    visits : sequence of Visit, optional
        Only these of `Recording.positions`, in this order, even if they are empty or hold non-finite values.
        Otherwise such positions are left out, with a warning.

    Returns
    -------
    analysis.Sweeps
        With the recording's diagnostics in `warnings`, and its identity and the processing in `source`. Rows of `s21`
        (N, F) are read as they are needed, so a large recording need not fit in memory. Arithmetic and NumPy's
        functions read them all, each time; ``np.asarray(sweeps.s21)`` does so once.

    Examples
    --------
    >>> import acquire
    >>> recording = acquire.run("anechoic", "a.db", simulate=True)
    >>> sweeps = load_sweeps(recording, Processing(band_hz=(3e9, 5e9)))
    >>> abs(sweeps.s21).shape
    (1, 501)
    """
    processing = processing or Processing()
    if isinstance(recording, Sweeps):
        return (
            recording
            if processing == Processing()
            else _processed(_chosen_in_memory(recording, processing), processing)
        )
    recording = opened(recording)
    if processing.regions is None:
        processing = replace(processing, regions=recording.manifest.regions)
    calibrator = calibrator_of(recording, processing.attenuation_db, processing.conjugate)
    chosen = choose_positions(recording, processing, visits)

    sweeps = _calibrated(recording, chosen, calibrator, processing)
    if sweeps.repeats or not set(OTHER_ELEMENT).isdisjoint(sweeps.varying):
        sweeps = replace(sweeps, source={**sweeps.source, "rig": _speed_and_drift(recording, chosen.visits)})
    if sweeps.is_turned:
        sweeps = replace(sweeps, beam=beam_of(recording))
    if processing.correct_drift:
        sweeps = corrections.without_drift(sweeps, recording, chosen.visits, processing.conjugate)
    return _processed(sweeps, processing, calibrator.stitcher.tolerance_hz)


def _chosen_in_memory(sweeps: Sweeps, processing: Processing) -> Sweeps:
    """The steps that a recording takes while it is calibrated."""
    if processing.attenuation_db is not None or processing.correct_drift or processing.exclude:
        raise SounderError(
            "attenuation_db, correct_drift and exclude need the recording: give them to acquire.load_sweeps(path, "
            "processing). Of Sweeps, sweeps[rows] leaves some out"
        )
    if sweeps.ungated is not None and replace(processing, select=(), regions=None, beam=None) != Processing():
        raise SounderError("these sweeps are gated, and a gate must come last: process them before it")
    if processing.regions is not None:
        regions = {name: region.contains(sweeps.coordinates_m) for name, region in processing.regions.items()}
        sweeps = replace(sweeps, regions=regions)
    if select := as_texts(processing.select):
        sweeps = sweeps.take(selected_rows(sweeps.table, select, "these sweeps"))
    if processing.conjugate:
        sweeps = replace(sweeps, s21=np.conj(sweeps.s21[:]))
    steps = [*sweeps.source.get("further_processing", ()), processing.as_dict()]
    return replace(sweeps, source={**sweeps.source, "further_processing": steps})


def _processed(sweeps: Sweeps, processing: Processing, tolerance_hz: float = SAME_FREQUENCY_HZ) -> Sweeps:
    """The steps that need only calibrated sweeps."""
    if processing.beam is not None:
        is_idle = not sweeps.is_turned
        sweeps = (
            replace(sweeps, warnings=(*sweeps.warnings, found.IDLE_BEAM()))
            if is_idle
            else replace(sweeps, beam=processing.beam)
        )
    if processing.band_hz is not None:
        sweeps = corrections.within(sweeps, processing.band_hz, tolerance_hz)
    if processing.resample:
        sweeps = corrections.resampled(sweeps)
    if processing.background is not None:
        sweeps = without_background(sweeps, _background(processing), align=processing.align_background)
    elif processing.align_background:
        raise SounderError("--align-background belongs to --background; name a recording, or mean")
    if processing.antennas is not None:
        anechoic = load_sweeps(processing.antennas, Processing(resample=processing.resample))
        take_out = with_turned_antenna if is_scan(anechoic) else without_antennas
        sweeps = take_out(sweeps, anechoic, processing.antennas_distance_m)
    elif processing.antennas_distance_m is not None:
        raise SounderError("--antennas-distance belongs to --antennas; name the anechoic recording too")
    if processing.antenna_gain is not None:
        sweeps = without_antenna_gain(sweeps, processing.antenna_gain)
    if processing.delays_s is not None:  # last, as the analysis reads the noise from what it was given
        sweeps = gated(sweeps, processing.delays_s)
    return sweeps


def _background(processing: Processing) -> Sweeps | str:
    """Calibrated and cut to the band as the sweeps are."""
    if processing.background is None or processing.background == MEAN:
        return MEAN
    alike = Processing(processing.band_hz, resample=processing.resample, conjugate=processing.conjugate)
    if isinstance(processing.background, Sweeps):
        return load_sweeps(processing.background, replace(alike, conjugate=False))
    recording = opened(processing.background)
    correct_drift = processing.correct_drift and bool(recording.drift_by_site or recording.reference_drift)
    return load_sweeps(recording, replace(alike, attenuation_db=processing.attenuation_db, correct_drift=correct_drift))


@dataclass(frozen=True)
class Choice:
    """The positions to use, the indices that were excluded on request, and the diagnostics of that choice."""

    visits: Sequence[Visit]
    excluded: list[int]
    warnings: list[str]


def choose_positions(recording: Recording, processing: Processing, visits: Sequence[Visit] | None = None) -> Choice:
    """Unless `visits` names them, unusable ones are left out."""
    regions = {**recording.manifest.regions, **(processing.regions or {})}
    excluded = excluded_indices(recording, processing.exclude, regions)
    selected = {visit.index for visit in selected_visits(recording, as_texts(processing.select))}
    kept = selected.difference(excluded)
    wanted = [visit for visit in (recording.positions if visits is None else visits) if visit.index in kept]
    if excluded and not wanted:
        raise SounderError(f"--exclude leaves no position of {recording.path}")
    warnings = recording.warnings(of_drift=not processing.correct_drift, visits=wanted)
    if excluded:
        warnings.append(exclusion_warning(excluded))
    usable = [visit for visit in wanted if visit.usable or visits is not None]
    if left_out := len(wanted) - len(usable):
        if not usable:
            raise SounderError(f"every sweep in {recording.path} is empty or has non-finite values")
        warnings.append(found.LEFT_OUT(count=left_out))
    return Choice(usable, sorted(excluded), warnings)


def _calibrated(recording: Recording, chosen: Choice, calibrator: Calibrator, processing: Processing) -> Sweeps:
    calibrators = calibrators_for(recording, chosen.visits, processing.attenuation_db, processing.conjugate)
    compute = partial(calibrated_rows, recording, calibrators=calibrators, conjugate=processing.conjugate)
    frequency_hz = calibrator.stitcher.frequency_hz
    position_m = np.array([visit.position_m for visit in chosen.visits]).reshape(-1, 2)
    sites, time_s = _whole_sites(recording, chosen.visits), times_s(recording, chosen.visits)
    return Sweeps(
        frequency_hz,
        LazyRows(chosen.visits, len(frequency_hz), compute),
        position_m,
        {name: region.contains(position_m) for name, region in (processing.regions or {}).items()},
        recording.identity() | {"processing": processing.as_dict(), "excluded": chosen.excluded} | _renumbered(chosen),
        (*chosen.warnings, *recording.manifest.calibration.notes(frequency_hz)),
        common_distance_m(coordinate_arrays(sites), recording.manifest.distance_m),
        _centre_m(recording, sites),
        np.argsort(time_s if np.isfinite(time_s).all() else [visit.time for visit in chosen.visits], kind="stable"),
        coordinate_arrays(chosen.visits),
        antennas_removed=antennas_were_removed(recording),
        time_s=time_s,
    )


def _renumbered(chosen: Choice) -> dict[str, list[list[int]]]:
    """The start and stop of each run of the rows' indices, which `exclude` takes, unless they are the rows' numbers."""
    indices = np.array([visit.index for visit in chosen.visits])
    if np.array_equal(indices, np.arange(len(indices))):
        return {}
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    return {"index_ranges": [[int(run[0]), int(run[-1]) + 1] for run in runs]}


def _speed_and_drift(recording: Recording, visits: Sequence[Visit]) -> dict[str, float | None]:
    """How long a sweep took, and the most that the phase drifted. They limit Doppler figures and capacity."""
    durations_s = [visit.time - visit.began for visit in visits if visit.began]
    return {
        "sweep_s": float(np.median(durations_s)) if durations_s else None,
        "drift_deg": max((abs(drift.phase_deg) for _, drift in recording.drift), default=None),
    }


def _whole_sites(recording: Recording, visits: Sequence[Visit]) -> list[Visit]:
    """All positions of the sites that these belong to. A part of a site keeps the middle and distance of the whole."""
    every, chosen = recording.positions, {visit.index for visit in visits}
    rows = np.flatnonzero([visit.index in chosen for visit in every])
    return [every[row] for row in np.flatnonzero(whole_sites(coordinate_arrays(every), rows, len(every)))]


def _centre_m(recording: Recording, visits: Sequence[Visit]) -> tuple[float, float] | None:
    """Of the whole grid, which an unfinished run or an exclusion does not move."""
    grid = recording.manifest.grid
    x, y = (grid["x"], grid["y"]) if grid else np.array([visit.position_m for visit in visits]).T
    centre_m = float(np.min(x) + np.max(x)) / 2, float(np.min(y) + np.max(y)) / 2
    return centre_m if np.isfinite(centre_m).all() else None
