"""From a path or a bundled name to a validated campaign, with errors that give file, line and key."""

import difflib
import re
import typing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import ErrorDetails

import campaigns
from acquire.campaign.schema import Spec
from acquire.campaign.yaml_tree import Key, Tree, parse_tree
from acquire.errors import CampaignError
from acquire.files import limits
from acquire.files.text import read_text
from drivers import SettingRefused, find_driver
from drivers.registry import Role

SHOWN_ERRORS = 8  # later ones mostly follow from these


@dataclass(frozen=True, repr=False)
class Campaign:
    """A validated campaign file. `load_campaign` and `parse_campaign` make one.

    Attributes
    ----------
    spec : Spec
        Its keys as attributes, in SI units, or in decibels where the file gives decibels.
    text : str
        The file as written, which goes into the recording.
    name : str
        What messages call it.
    folder : Path
        Where its relative paths start.
    notes : tuple of str
        Warnings about the file itself, such as a guessed encoding.

    Examples
    --------
    >>> campaign = load_campaign("anechoic")
    >>> campaign
    <Campaign anechoic: 2 to 8 GHz, 1 x 1 positions>
    >>> campaign.spec.band.step
    4000000.0
    """

    spec: Spec
    text: str
    name: str
    folder: Path
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        band, grid, sites = self.spec.band, self.spec.grid, len(self.spec.sites)
        counts = [axis.count for axis in (grid.x, grid.second, grid.azimuth, grid.elevation) if axis]
        positions = f"{' x '.join(map(str, counts))} positions{f' at {sites} sites' if sites else ''}"
        return f"<Campaign {self.name}: {band.start / 1e9:g} to {band.stop / 1e9:g} GHz, {positions}>"


def load_campaign(source: str | Path | Campaign) -> Campaign:
    """Read and validate a campaign.

    Parameters
    ----------
    source : str, Path or Campaign
        A YAML file, or else the name of a bundled campaign. A `Campaign` is returned as it is.

    Returns
    -------
    Campaign

    Raises
    ------
    CampaignError
        With the file, line and key of each mistake.

    Examples
    --------
    >>> load_campaign("room-iii")
    <Campaign room-iii: 2 to 8 GHz, 82 x 16 positions>
    """
    if isinstance(source, Campaign):
        return source
    path = Path(source)
    if path.is_file():
        notes: list[str] = []
        text = read_text(path, limits.CAMPAIGN_BYTES, notes)
        return replace(parse_campaign(text, str(path), path.parent), notes=tuple(notes))
    return parse_campaign(bundled_text(str(source)), str(source))


def bundled_text(name: str) -> str:
    if name not in campaigns.names():
        raise CampaignError(
            f"{name} is neither a file nor a bundled campaign.{_nearest(name, campaigns.names())} "
            f"Bundled: {', '.join(campaigns.names())}"
        )
    return campaigns.text(name)


def parse_campaign(text: str, name: str = "campaign", folder: Path = Path()) -> Campaign:
    """Validate a campaign that is given as text.

    Parameters
    ----------
    text : str
        YAML, with a unit on every quantity.
    name : str
        What messages call it.
    folder : Path
        Where its relative paths start.

    Returns
    -------
    Campaign

    Raises
    ------
    CampaignError
        With the line and key of each mistake.

    Examples
    --------
    >>> parse_campaign('''
    ... band: {start: 3 GHz, stop: 5 GHz}
    ... sweep: {power: -10 dBm}
    ... grid: {x: {stop: 9 cm}}
    ... instruments: {analyser: {driver: scpi}}
    ... ''', name="line")
    <Campaign line: 3 to 5 GHz, 10 x 1 positions>
    """
    tree = parse_tree(text, name)
    if not isinstance(tree.data, dict):
        raise tree.error(1, "a campaign is a set of `key: value` lines; `sounder init` writes one")
    try:
        spec = Spec.model_validate(tree.data)
    except ValidationError as error:
        raise CampaignError(_report(error.errors(), tree)) from None
    for role in typing.get_args(Role):
        if section := getattr(spec.instruments, role):
            try:
                find_driver(role, section.driver)
            except SettingRefused as error:
                key = ("instruments", role, "driver")
                raise tree.error(tree.line_of(key), f"{'.'.join(key)}: {error}") from None
    _require_level(spec, tree)
    analyser = spec.instruments.analyser.driver
    if spec.sweep.parameters not in (None, ("S21",)) and not find_driver("analyser", analyser).limits.multiport:
        problem = f"sweep.parameters: the driver {analyser} measures only S21; use `grid.port` and a switch"
        raise tree.error(tree.line_of(("sweep", "parameters")), problem)
    return Campaign(spec, text, name, folder)


def _require_level(spec: Spec, tree: Tree) -> None:
    """An analyser that takes a level in dBm must be given one, and no `power_step`."""
    analyser = spec.instruments.analyser
    if not find_driver("analyser", analyser.driver).limits.has_level:
        return
    key: tuple[str, ...] = ("instruments", "analyser", "power_step")
    problem = "this is for a NanoVNA or LiteVNA; remove it, and give `sweep.power`"
    if "power" not in spec.sweep.model_fields_set:
        key = ("sweep", "power") if "sweep" in spec.model_fields_set else ("sweep",)
        problem = "this key is missing; give a `power` such as -10 dBm"
    elif analyser.power_step is None:
        return
    raise tree.error(tree.line_of(key), f"{'.'.join(key)}: {problem}")


class _WithoutDefaults(GenerateJsonSchema):
    """The defaults are in SI, which is not how a file writes them."""

    def default_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])


def json_schema() -> dict[str, Any]:
    schema = Spec.model_json_schema(schema_generator=_WithoutDefaults)
    return {"$schema": _WithoutDefaults.schema_dialect, **schema, "title": "uwb-sounder campaign"}


def _nearest(word: str, known: list[str]) -> str:
    return "".join(f" Did you mean `{match}`?" for match in difflib.get_close_matches(word.lower(), known, 1))


def _keys_at(key: Key) -> list[str]:
    def section_in(annotation: Any) -> type[BaseModel] | None:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            return annotation
        return next(filter(None, map(section_in, typing.get_args(annotation))), None)

    section: type[BaseModel] = Spec
    for part in key:
        if part in section.model_fields:
            section = section_in(section.model_fields[str(part)].annotation) or section
    return list(section.model_fields)


def _problem(error: ErrorDetails) -> str:
    name = str(error["loc"][-1]) if error["loc"] else ""
    if error["type"] == "extra_forbidden":
        if re.match(r"\d", name):
            return "a decimal comma inside { } starts a new key; use a decimal point"
        known = _keys_at(error["loc"][:-1])
        return f"unknown key.{_nearest(name, known) or ' The keys here are: ' + ', '.join(known)}"
    if error["type"] == "missing":
        return "this value is missing" if name.isdigit() else "this key is missing"
    if error["input"] is None:
        return "this key has no value"
    if error["type"] in ("model_type", "dict_type"):
        return f"this must be a section with the keys {', '.join(_keys_at(error['loc']))}"
    if error["type"] == "tuple_type" and error["loc"] == ("sites",):
        return "this must be a list, with a line such as `- {name: hall, distance: 8 m, condition: los}` for each site"
    if error["type"] in ("tuple_type", "too_long"):
        return "this must be a list such as [a, b], of the right length, with decimal points"
    return error["msg"].removeprefix("Value error, ").replace("Input should", "this should")


def _report(errors: list[ErrorDetails], tree: Tree) -> str:
    # A misspelt key is also a missing one; say it once.
    misspelt = {error["loc"][:-1] for error in errors if error["type"] == "extra_forbidden"}
    errors = [e for e in errors if not (e["type"] == "missing" and e["loc"][:-1] in misspelt)]
    errors.sort(key=lambda error: tree.line_of(error["loc"]))
    return "\n".join(
        str(tree.error(tree.line_of(e["loc"]), f"{'.'.join(map(str, e['loc']))}: {_problem(e)}"))
        for e in errors[:SHOWN_ERRORS]
    )
