"""A recording, or generated channels, in other tools' formats."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from acquire.errors import SounderError
from acquire.exporting.array_writers import (
    Arrays,
    Variable,
    array_format,
    as_variables,
    by_array_name,
    coordinates_of,
    described,
    write_arrays,
)
from acquire.exporting.folder_writer import FOLDER_FORMATS, write_folder
from acquire.exporting.simulators import SIMULATOR_FORMATS, hand_over
from acquire.files import outputs
from acquire.files.about import digest, read_about
from acquire.processing.regions import regions_from
from acquire.processing.stitch import reference_at
from acquire.recording.calibrated import LazyRows, Processing, choose_positions, load_sweeps, opened, raw_rows
from acquire.recording.manifest import software
from acquire.recording.pedigree import Pedigree, beam_as_json, beam_of, date_text
from acquire.recording.reader import Recording, Visit
from acquire.recording.selecting import times_s
from analysis import Responses, Sweeps, complex_envelope, impulse_response
from analysis.core.errors import explains_types
from analysis.core.rows import Complex, ComputedRows, Index, Real
from analysis.core.sweeps import IN_REGION
from analysis.core.vocabulary import TIME
from analysis.diagnostics.catalogue import importing as catalogue

Data = Literal["calibrated", "raw", "impulse", "envelope"]


@explains_types(SounderError)
def export(
    recording: str | Path | Recording | Sweeps,
    out: str | Path,
    *,
    data: Data = "calibrated",
    format: str | None = None,
    processing: Processing | None = None,
    window: str = "hann",
) -> Sweeps:
    """Write sweeps in another tool's format, with their coordinates, times, calibration and diagnostics.

    Every position is written, also one with non-finite values. `import_sweeps` reads any of these exports back.

    Parameters
    ----------
    recording : str, Path, Recording or analysis.Sweeps
        Sweeps may be edited or selected ones; the file says that they came from memory. They have no raw data.
    out : str or Path
        A .npz, .mat or .nc file, or a new folder. An earlier export is replaced; any other file is not, nor one
        that the recording was imported from.
    data : {"calibrated", "raw", "impulse", "envelope"}, optional
        `calibrated` gives `frequency_hz` (F,), `position_m` (N, 2) and `s21` (N, F). `raw` gives the sub-bands as
        measured, end to end; ``s21 / reference * reference_path`` calibrates them, once any `isolation` is
        subtracted from `s21` and `reference`. A window cannot be undone, so
        `impulse` (real) and `envelope` (complex) add `delay_ns` (T,) and `h` (N, T) to the calibrated sweeps.
        Each holds an array (N,) for every named coordinate too, and `time_s` where the times are known.
    format : {"npz", "mat", "nc", "touchstone", "csv", "sionna", "tdl", "cdl"}, optional
        `touchstone` and `csv` write a folder. `sionna` (.npz), `tdl` (.csv) and `cdl` (.mat or .json) are for link
        simulators; they hold only usable positions, and are not read back. Default: by the suffix.
    processing : Processing, optional
        Of these choices, raw sweeps take only `exclude` and `select`.
    window : str, optional
        For the responses: hann, hamming, blackman, kaiser or none.

    Returns
    -------
    analysis.Sweeps
        The calibrated sweeps, whose `warnings` the export holds too.

    Examples
    --------
    >>> import acquire
    >>> sweeps = export(acquire.run("anechoic", "a.db", simulate=True), "a.npz")
    >>> np.array_equal(np.load("a.npz")["s21"], sweeps.s21)
    True
    """
    source = recording if isinstance(recording, Sweeps) else opened(recording)
    out, processing = Path(out), processing or Processing()
    if data not in outputs.SWEEP_DATA:
        raise SounderError(f"the data to export is calibrated, raw, impulse or envelope, not {data!r}")
    if data == "raw" and processing != Processing(exclude=processing.exclude, select=processing.select):
        raise SounderError(
            "raw sweeps are exported as measured, so of the processing options only --exclude applies, and --select"
        )
    if format in SIMULATOR_FORMATS:
        if data != "calibrated" or window != "hann":
            raise SounderError(f"--format {format} takes the sweeps as they are; leave out --data and --window")
        files = hand_over(format, out, [] if isinstance(source, Sweeps) else [source.path])
        sweeps = load_sweeps(source, processing)  # without those that have non-finite values
        sweeps = _from_memory(sweeps) if isinstance(source, Sweeps) else sweeps
        return replace(sweeps, warnings=files.write_sweeps(sweeps, {"source": sweeps.source}))
    if format not in FOLDER_FORMATS:
        format = _file_format(out, format)
        outputs.claim(out, outputs.EXPORT)

    if isinstance(source, Sweeps):
        if data == "raw":
            raise SounderError("Sweeps hold no raw data; export the recording, as in export(path, out, data='raw')")
        sweeps = _from_memory(load_sweeps(source, processing))
        variables, labels = _calibrated(sweeps), [""] * len(sweeps)
        pedigree, beam, time_origin = Pedigree(), sweeps.beam, None
    else:
        _require_not_source(out, source)
        sweeps = load_sweeps(source, processing, visits=source.positions)
        visits = choose_positions(source, processing, source.positions).visits
        variables = _raw(source, visits) if data == "raw" else _calibrated(sweeps)
        labels = [visit.label for visit in visits]
        pedigree, beam, time_origin = Pedigree.of(source), sweeps.beam or beam_of(source), _time_origin(source)
    variables["position_m"] = Variable(sweeps.coordinates_m, ("position", "axis"), "m")
    if data in ("impulse", "envelope"):
        variables |= _responses(sweeps, impulse_response if data == "impulse" else complex_envelope, window)
    coords = coordinates_of(sweeps)
    about: dict[str, Any] = {
        "data": data,
        "window": window if "h" in variables else None,
        "software": software(),
        "source": sweeps.source,
        "distance_m": sweeps.distance_m and float(sweeps.distance_m),
        "antennas_removed": sweeps.antennas_removed,
        "beam": beam and beam_as_json(beam),
        "time_origin": time_origin,
        **described(coords),
        **pedigree.exported(sweeps.warnings, raw=data == "raw"),
    }
    if data == "raw" and isinstance(source, Recording) and len(source.references) > 1:
        if format in FOLDER_FORMATS:
            raise SounderError("raw sweeps with a reference for each signal path go to a .npz, .mat or .nc file")
        paths, rows = np.unique(_signal_paths(source, visits), return_index=True)
        listed = [
            {"coords": source.references[at].coords, "row": int(row)} for at, row in zip(paths, rows, strict=True)
        ]
        about["reference"] |= {"signal_paths": listed, "rows": len(visits)}
    if format in FOLDER_FORMATS:
        write_folder(out, format, variables, labels, about, by_array_name(coords))
    else:
        write_arrays(out, variables | as_variables(coords), json.dumps(about), format)
    return sweeps


def _from_memory(sweeps: Sweeps) -> Sweeps:
    """Nothing shows whether they were edited, so the identity of their recording goes under `derived_from`.

    A region stays one while its rectangle still gives its mask. Any other mask becomes a coordinate.
    """
    if not len(sweeps) or np.shape(sweeps.s21[:1])[1:] != sweeps.frequency_hz.shape:
        raise SounderError(f"to be exported, s21 needs one row or more of {len(sweeps.frequency_hz)} values")
    earlier = json.loads(json.dumps(dict(sweeps.source), default=str))
    earlier = earlier["derived_from"] if earlier.get("origin") == "memory" else earlier
    regions = {
        name: vars(region)
        for name, region in regions_from(earlier.get("processing", {}).get("regions", {})).items()
        if np.array_equal(region.contains(sweeps.coordinates_m), sweeps.regions.get(name, ()))
    }
    source = {name: earlier[name] for name in ("title", "simulated") if name in earlier} | {
        "origin": "memory",
        "derived_from": earlier,
        "processing": {"regions": regions, "delays_s": sweeps.delays_s},
    }
    columns: dict[str, Any] = {IN_REGION + name: mask for name, mask in sweeps.regions.items() if name not in regions}
    if (
        np.isnan(sweeps.time_s).any()
        and sweeps.measured_order is not None
        and (np.diff(sweeps.measured_order) < 0).any()
    ):
        columns["order"] = np.argsort(sweeps.measured_order)
    warnings = (*sweeps.warnings, catalogue.FROM_MEMORY())
    return replace(sweeps, source=source, coords=columns | dict(sweeps.coords), warnings=warnings)


def _time_origin(recording: Recording) -> str | None:
    """The date from which the exported times count, if it is known."""
    first = recording.positions[:1]
    if TIME in first[0].coords or np.isnan(time_s := times_s(recording, first)[0]):
        return recording.manifest.provenance.get("time_origin")
    return date_text(((first[0].began or first[0].time) + first[0].time) / 2 - time_s)


def _file_format(out: Path, format: str | None) -> str:
    try:
        return array_format(out, format)
    except SounderError:
        raise SounderError(
            "export to a .npz, .mat or .nc file, or to a folder with --format touchstone or csv; "
            "--format sionna and tdl are for link simulators"
        ) from None


def _require_not_source(out: Path, recording: Recording) -> None:
    """A recording knows its sources by content. One that the first release imported knows only their names."""
    if not out.is_file() or not (about := read_about(out)):
        return
    if (digests := recording.manifest.provenance.get("source_digests")) is not None:
        is_source = bool(digests) and digest(out) in digests
    else:
        named = any(Path(file).name == out.name for visit in recording.positions for file in visit.files)
        is_source = named and recording.manifest.id not in json.dumps(about)  # else it is this one's own export
    if is_source:
        raise SounderError(f"{recording.path} was imported from {out}, so that is not replaced; choose another name")


def _responses(sweeps: Sweeps, transform: Any, window: str) -> dict[str, Variable]:
    delay_s = transform(sweeps.frequency_hz, sweeps.s21[:1], window)[0]
    return {
        "delay_ns": Variable(delay_s * 1e9, ("delay_ns",), "ns"),
        "h": Variable(_Mapped(sweeps, transform, window), ("position", "delay_ns")),
    }


class _Mapped:
    """The responses of a slice of sweeps, computed when asked for."""

    def __init__(self, sweeps: Sweeps, transform: Any, window: str) -> None:
        self._sweeps, self._transform, self._window = sweeps, transform, window

    def __len__(self) -> int:
        return len(self._sweeps)

    def __getitem__(self, rows: slice) -> Any:
        return self._transform(self._sweeps.frequency_hz, self._sweeps.s21[rows], self._window)[1]


def _calibrated(sweeps: Sweeps) -> dict[str, Variable]:
    return {
        "frequency_hz": Variable(sweeps.frequency_hz, ("frequency_hz",), "Hz"),
        "s21": Variable(
            sweeps.s21 if np.iscomplexobj(sweeps.s21[:1]) else np.asarray(sweeps.s21[:], complex),
            ("position", "frequency_hz"),
        ),
    }


def _raw(recording: Recording, visits: Sequence[Visit]) -> dict[str, Variable]:
    """The sub-bands end to end, with what is needed to calibrate them."""
    axes = recording.axes
    frequency_hz, along = np.concatenate(axes), ("frequency_hz",)
    rows = LazyRows(visits, len(frequency_hz), lambda some: raw_rows(recording, some))
    variables = {
        "frequency_hz": Variable(frequency_hz, along, "Hz"),
        "sub_band": Variable(np.repeat(np.arange(len(axes)), list(map(len, axes))), along),
        "s21": Variable(rows, ("position", *along)),
    }
    if not recording.reference:
        return variables
    variables["reference_path"] = Variable(recording.manifest.calibration.reference_path(frequency_hz), along)
    paths = _signal_paths(recording, visits)
    for name, read in (("reference", recording.sweeps), ("isolation", recording.isolation_of)):
        of_paths = [read(reference) for reference in recording.references]
        if not any(of_paths):
            continue
        table = np.zeros((len(of_paths), len(frequency_hz)), complex)  # no isolation sweep subtracts nothing
        for row, sweeps in zip(table, of_paths, strict=True):
            row[:] = np.concatenate([reference_at(axis, sweeps) for axis in axes]) if sweeps else 0
        each_row = ComputedRows(rows.shape, lambda numbers, table=table: table[paths[numbers]])  # type: ignore[misc]
        variables[name] = Variable(each_row, ("position", *along)) if len(table) > 1 else Variable(table[0], along)
    return variables


def _signal_paths(recording: Recording, visits: Sequence[Visit]) -> Index:
    """For each visit, the number of its reference sweep in `recording.references`."""
    references = [recording.reference_for(visit.coords) for visit in visits]
    if None in references:
        raise SounderError(f"a signal path of {recording.path} has no reference sweep; leave it out with --select")
    return np.array([recording.references.index(reference) for reference in filter(None, references)], np.intp)


def save_responses(out: str | Path, responses: Responses, about: dict[str, Any]) -> None:
    variables = {
        "delay_ns": Variable(np.round(responses.delay_s * 1e9, 12), ("delay_ns",), "ns"),
        "h": Variable(responses.h, ("channel", "delay_ns")),
        "carrier_hz": Variable(np.array([responses.carrier_hz]), ("one",), "Hz"),
        "tap_gain": Variable(np.array([responses.tap_gain]), ("one",)),
    }
    variables |= {f"path_{name}": Variable(values, ("channel", "path")) for name, values in responses.paths.items()}
    _save_generated(out, variables, about, responses.position_m, responses.coords, "channel")


def save_transfer_functions(
    out: str | Path,
    frequency_hz: Real,
    s21: Complex,
    about: dict[str, Any],
    position_m: Real | None = None,
    coords: Arrays | None = None,
) -> None:
    _save_generated(out, _calibrated(Sweeps(frequency_hz, s21)), about, position_m, coords or {}, "position")


def _save_generated(
    out: str | Path,
    variables: dict[str, Variable],
    about: dict[str, Any],
    position_m: Real | None,
    coords: Arrays,
    rows: str,
) -> None:
    places = {} if position_m is None else {"position_m": Variable(position_m, (rows, "axis"), "m")}
    write_arrays(
        Path(out),
        variables | places | as_variables(coords, rows),
        json.dumps(about | described(coords) | {"software": software()}),
    )
