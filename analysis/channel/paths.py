"""From sweeps to paths, whether they are an array or a directional scan."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from analysis.array.finding import PLACE, array_paths
from analysis.array.rebuilding import early_path_warnings, profile_warnings
from analysis.array.results import Paths
from analysis.channel.estimate import pdp_of
from analysis.core.coordinates import grouped_rows
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.sweeps import REGION, Sweeps
from analysis.core.vocabulary import POLARISATIONS, PORTS
from analysis.diagnostics import Diagnostic, carried, ranked
from analysis.diagnostics.catalogue import paths as catalogue
from analysis.pdp.estimating import part_of
from analysis.scan.paths import scan_paths
from analysis.scan.pointings import is_scan, no_scan_warnings

Progress = Callable[[int, int, str], None]

DEFAULT_CHANCE = 0.01
STEPS = 5


@explains_types()
def find_paths(
    sweeps: Sweeps,
    false_path_chance: float = DEFAULT_CHANCE,
    *,
    most_paths: int | None = None,
    progress: Progress | None = None,
) -> Paths:
    """Find each multipath component's delay, angle of arrival, range and power, with the positions as an array.

    Paths are spherical waves that share one pulse. They are subtracted one by one (CLEAN) and refitted in turn
    (SAGE), until no peak exceeds the detection threshold (CFAR). docs/paths.md gives the method and its limits.

    Parameters
    ----------
    sweeps : Sweeps
        Their positions may form a level or an upright plane (a grid, a circle, scattered points) or a line. The
        height is ``coords["z_m"]``. Where the second antenna moves too (`other_x_m` and its kin), each path gets its
        departure; with both polarisations (`pol`, `other_pol`), its cross-polar ratio. In a directional scan the
        directions come from the beam; see docs/scans.md. Without coordinates, only delays and powers are found. Each
        region is also analysed by itself.
    false_path_chance : float
        The chance that the tail and the noise add one or more false paths to the list.
    most_paths : int, optional
        Keep only so many, the strongest. The others then count as diffuse.
    progress : callable, optional
        Called after each step with the steps done, their total, and a note.

    Returns
    -------
    Paths
        The paths with their 95 % intervals, the diffuse fraction, the walls and the check of the positioner.

    Examples
    --------
    >>> frequency_hz, rng = np.linspace(3e9, 6e9, 201), np.random.default_rng(1)
    >>> position_m = rng.uniform(-0.1, 0.1, (30, 2))
    >>> distance_m = np.hypot(*(position_m - (0.0, 3.0)).T)
    >>> s21 = np.exp(-2j * np.pi * np.outer(distance_m / 299792458, frequency_hz)) / distance_m[:, None]
    >>> (path,) = find_paths(Sweeps(frequency_hz, s21 + rng.normal(0, 0.01, s21.shape), position_m)).paths
    >>> round(path.delay_ns), round(path.azimuth_deg), round(path.range_m)
    (10, 90, 3)
    """
    _check_settings(false_path_chance, most_paths)
    if "site" in sweeps.varying:
        raise AnalysisError(
            "these sweeps come from several sites, and each site has its own paths. Choose one with --select "
            "site=NAME, or compare them with sounder study"
        )
    if is_scan(sweeps):
        found = scan_paths(sweeps, false_path_chance, most_paths)
        cell_s = 1 / float(np.ptp(sweeps.band_hz))
        rebuilt = profile_warnings(found.profiles, found.paths, cell_s) if len(found.paths) != most_paths else []
        early = early_path_warnings(found.paths, found.reading) if found.reading else []
        return replace(found, warnings=ranked((*found.warnings, *rebuilt, *early)))
    done = 0

    def step(note: str) -> None:
        nonlocal done
        done += 1
        if progress:
            progress(done, STEPS * (1 + len(sweeps.regions)), f", {note}")

    order = np.arange(len(sweeps)) if sweeps.measured_order is None else np.asarray(sweeps.measured_order)
    pdp = pdp_of(sweeps)
    whole = array_paths(pdp, false_path_chance, most_paths, step, order)
    of_sweeps = pdp.warnings(using=(*PLACE, *POLARISATIONS, *PORTS), aligning=bool(whole.shift_s.any()))
    shared = (*_for_paths(of_sweeps), *no_scan_warnings(sweeps), *_port_warnings(sweeps))
    warnings, parts = [*shared, *whole.warnings], {}
    for number, (name, rows) in enumerate(sweeps.groups(REGION) if sweeps.regions else (), 1):
        done = STEPS * number
        try:
            if not len(rows):
                raise AnalysisError("it holds no position")
            part = array_paths(part_of(pdp, rows), false_path_chance, most_paths, step)
        except AnalysisError as error:
            warnings.append(catalogue.REGION_LEFT_OUT(name=name, reason=error))
            continue
        parts[name] = replace(part, warnings=ranked((*shared, *part.warnings)))
        warnings += [
            each.changed(message=f"Region {name}: {each.message}", affects=["regions"], rows=rows[list(each.rows)])
            for each in ranked(part.warnings)
            if each not in whole.warnings
        ]
    return replace(whole, regions=parts, warnings=ranked(warnings))


def _for_paths(of_sweeps: Iterable[str]) -> Iterator[Diagnostic]:
    """Each with the keys of `paths` that it affects. One that affects only others is left out."""
    for found in ranked(of_sweeps):
        kept, also = carried([found], catalogue.DEPENDS_ON), catalogue.ALSO_AFFECTS.get(found.code, ())
        if kept or also:
            yield found.changed(affects=(*(kept[0].affects if kept else ()), *also))


def _port_warnings(sweeps: Sweeps) -> list[str]:
    """A port may only name an element whose place or polarisation is given anyway. Otherwise it hides one."""
    warnings: list[str] = []
    if not np.ptp(np.nan_to_num(np.c_[sweeps.place_m, sweeps.other_place_m]), axis=0).any():
        return warnings  # without an array, each sweep has its own gains anyway
    for port in (port for port in PORTS if port in sweeps.varying):
        names = (port.removesuffix("port") + name for name in ("x_m", "y_m", "z_m", "pol"))
        element = [np.zeros(len(sweeps)), *(sweeps.table[name] for name in names if name in sweeps.table)]
        if len(grouped_rows(element)) < len(grouped_rows([*element, sweeps.table[port]])):
            warnings.append(catalogue.PORTS_WITHOUT_PLACES(port=port, first=f"{port}={sweeps.table[port][0]}"))
    return warnings


def _check_settings(false_path_chance: float, most_paths: int | None) -> None:
    if not 1e-12 <= false_path_chance <= 0.5:
        raise AnalysisError(f"the chance of a false path must be from 1e-12 to 0.5 (50 %), not {false_path_chance:g}")
    if most_paths is not None and most_paths < 1:
        raise AnalysisError(f"most_paths must be 1 or more, not {most_paths}")
