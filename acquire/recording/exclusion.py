"""Which positions `--exclude` names: by index, by the file they came from, or by place."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

import numpy as np

from acquire.errors import SounderError
from acquire.processing.regions import Region, parse_region
from acquire.recording.reader import Recording
from acquire.recording.visits import as_ranges
from analysis.diagnostics.catalogue import measuring as catalogue

Exclusion = int | str | Region
_INDICES = r"(\d{1,9})(?:\s*[-:]\s*(\d{1,9}))?"
_INDEX_LIST = re.compile(rf"\s*{_INDICES}(\s*,\s*{_INDICES})*\s*")
_RECTANGLE = re.compile(r"([^:=]*:)?\s*([xy]\s*=.*:.*)")  # a name may come first, as with --region
LISTED_RUNS = 12  # of indices in a warning; the result's source holds them all


def as_text(exclusion: Exclusion) -> str:
    return exclusion.describe() if isinstance(exclusion, Region) else str(exclusion)


def meant_for(path: Path, exclusions: Sequence[Exclusion], paths: Sequence[Path]) -> list[Exclusion]:
    """Among several recordings, `b.db:5` is meant for that one alone, and a plain `5` for each."""
    kept: list[Exclusion] = []
    for exclusion in exclusions:
        text = as_text(exclusion)
        named = {each: name for each in paths for name in (each.name, str(each)) if text.startswith(f"{name}:")}
        if not named:
            kept.append(exclusion)
        elif path in named:
            kept.append(text.removeprefix(f"{named[path]}:"))
    return kept


def excluded_indices(recording: Recording, exclusions: Sequence[Exclusion], regions: Mapping[str, Region]) -> set[int]:
    """Each exclusion must name a position: one that names none is a typing mistake, and leaves a bad sweep in."""
    excluded: set[int] = set()
    for exclusion in exclusions:
        if not (named := named_by(exclusion, recording, regions)):
            raise SounderError(
                f"--exclude {as_text(exclusion)} names no position of {recording.path}. {_choices(recording, regions)}"
            )
        excluded |= named
    return excluded


def named_by(exclusion: Exclusion, recording: Recording, regions: Mapping[str, Region]) -> set[int]:
    if isinstance(exclusion, Region):
        return _inside(exclusion, recording)
    text = str(exclusion)
    if _INDEX_LIST.fullmatch(text):
        return _listed(text, recording)
    if text in regions:
        return _inside(regions[text], recording)
    if rectangle := _RECTANGLE.fullmatch(text):
        try:
            return _inside(parse_region(f"bad:{rectangle[2]}")[1], recording)
        except ValueError as error:
            raise SounderError(f"--exclude: {error}") from None
    # A recording knows a file by its folder's name and its own.
    wanted = PurePosixPath(text.replace("\\", "/")).parts[-2:]
    return {visit.index for visit in recording.positions if wanted and any(_is_named(f, wanted) for f in visit.files)}


def _inside(region: Region, recording: Recording) -> set[int]:
    visits = recording.positions
    inside = region.contains(np.array([visit.position_m for visit in visits]).reshape(-1, 2))
    return {visit.index for visit, chosen in zip(visits, inside, strict=True) if chosen}


def _listed(text: str, recording: Recording) -> set[int]:
    """None, unless every item of the list names a position."""
    items = [range(int(first), int(last or first) + 1) for first, last in re.findall(_INDICES, text)]
    named = [{index for index in recording.by_index if index in item} for item in items]
    return set().union(*named) if all(named) else set()


def _is_named(file: str, wanted: Sequence[str]) -> bool:
    parts = file.split("/")[-len(wanted) :]
    if len(parts) < len(wanted):  # it was imported by its bare name, so its folder is unknown
        return file == wanted[-1]
    return all(part == pattern or fnmatchcase(part, pattern) for part, pattern in zip(parts, wanted, strict=True))


def _choices(recording: Recording, regions: Mapping[str, Region]) -> str:
    visits = recording.positions
    choices = [f"indices from {visits[0].index} to {visits[-1].index}"]
    if visits[0].files:
        choices.append(f"a file's name such as {visits[0].files[0].rpartition('/')[2]}")
    if known := [visit.position_m for visit in visits if np.isfinite(visit.position_m).all()]:
        (left, low), (right, high) = np.min(known, axis=0), np.max(known, axis=0)
        choices.append(f"a rectangle within {Region((left, right), (low, high)).describe()}")
    choices += [f"the region {name}" for name in regions]
    return f"Give {', or '.join(choices)}"


def exclusion_warning(excluded: set[int]) -> str:
    runs = as_ranges(excluded).split(",")
    count = "1 position is" if len(excluded) == 1 else f"{len(excluded)} positions are"
    return catalogue.EXCLUDED(
        count=count, indices=", ".join(runs[:LISTED_RUNS]) + " and more" * (len(runs) > LISTED_RUNS)
    )
