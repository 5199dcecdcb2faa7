"""Pairs real with imaginary parts and magnitudes with phases, and picks those that hold the wanted link."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.containers.blocks import Block
from acquire.importing.meaning.items import Item
from acquire.importing.meaning.labels import AXES, MAGNITUDES, PARTS, PHASES, TRANSMISSION, label, ports_of
from acquire.importing.options import Account
from analysis.diagnostics.catalogue import importing as catalogue

_FORMS = [(("re",), ("im",)), *(((magnitude,), PHASES) for magnitude in MAGNITUDES)]  # the most exact first
IMPULSE_RESPONSE = re.compile(r"\b(cirs?|irs?|impulse\w*|pdps?|taps|h (t|tau|time))\b")
_NO_POSITION = re.compile(r"\b(ref|cal|thru|through|noise|mean|avg|average|raw|gated|smooth|fit|model|sim)\w*")


@dataclass(frozen=True, eq=False)
class Link:
    """One item of complex values or of a real waveform, or the two parts of complex values."""

    parts: tuple[Item, ...]

    @property
    def name(self) -> str:
        return " and ".join(part.name for part in self.parts)

    @property
    def parameter(self) -> str | None:
        return self.parts[0].label.parameter or self.parts[-1].label.parameter

    @property
    def trace(self) -> str:
        return self.parts[0].label.trace

    def packed(self) -> NDArray[Any]:
        """Two parts as the real and imaginary part of one array, so that they are rearranged together."""
        if len(self.parts) == 1:
            return self.parts[0].values
        both = np.empty(self.parts[0].shape, complex)
        both.real, both.imag = (part.values for part in self.parts)
        return both


def links_among(items: list[Item]) -> list[Link]:
    """In the file's order. Parts pair by name, then by parameter and order, then by standing side by side."""
    whole = [item for item in items if item.role == "complex"]
    links = [Link((item,)) for item in whole if item.field.values.size > 1 or item.label.parameter]
    free = _with_bare_phases_owned([item for item in items if item.role in PARTS])
    order = {id(item.field): index for index, item in enumerate(items)}
    for depth in (2, 1, 0):
        groups: dict[tuple[object, ...], list[Item]] = {}
        for item in free:
            groups.setdefault((item.shape, item.label.parameter, item.label.trace)[: depth + 1], []).append(item)
        free = []
        for group in groups.values():
            paired = _paired(group, must_agree=depth == 0)
            links += paired
            free += [] if paired else group
    return sorted(links, key=lambda link: order[id(link.parts[0].field)])


def _with_bare_phases_owned(parts: list[Item]) -> list[Item]:
    """A lone `Phase (deg)` belongs to the magnitude before it."""

    def is_bare(item: Item) -> bool:
        return item.role in PHASES and not item.label.parameter and not item.label.trace

    owned = list(parts)
    for index, (before, item) in enumerate(pairwise(parts), 1):
        if before.role in MAGNITUDES and is_bare(item) and not any(map(is_bare, parts[index + 1 : index + 2])):
            owned[index] = item.read_as(item.role, parameter=before.label.parameter, trace=before.label.trace)
    return owned


def _paired(group: list[Item], must_agree: bool) -> list[Link]:
    for first_roles, second_roles in _FORMS:
        firsts = [item for item in group if item.role in first_roles]
        for role in second_roles:
            seconds = [item for item in group if item.role == role]
            if firsts and len(firsts) == len(seconds):
                pairs = list(zip(firsts, seconds, strict=True))
                if not must_agree or all(None in (a.label.parameter, b.label.parameter) for a, b in pairs):
                    return [Link(pair) for pair in pairs]
    return []


def is_wanted(parameter: str | None, wanted: str) -> bool:
    if parameter == TRANSMISSION:
        return len(set(ports_of(wanted) or ())) == 2
    return parameter == wanted


def named(links: list[Link], variable: str) -> list[Link]:
    """By full name, or else by name in its struct, or else by what is left of the name without `re` or `dB`."""
    asked = label(variable)

    def is_trace(link: Link) -> bool:
        is_same = asked.trace in (link.trace, link.trace.rpartition(" ")[2] or "data") and asked.role in ("", "key")
        return bool(asked.trace or asked.parameter) and is_same and asked.parameter in (None, link.parameter)

    tests = (
        lambda link: any(variable in (part.name, part.field.group) for part in link.parts),
        lambda link: any(variable == part.field.name for part in link.parts),
        lambda link: "*" in variable and any(fnmatchcase(part.name, f"*{variable}*") for part in link.parts),
        lambda link: "*" not in variable and is_trace(link),
    )
    return next((found for test in tests if (found := list(filter(test, links)))), [])


def chosen(links: list[Link], items: list[Item], block: Block, account: Account) -> list[Link]:
    """Those that hold the link: none if the block is about other parameters, and several if they are a set."""
    options = account.options
    if names := [name for name in options.dimensions or () if name not in AXES]:
        links = [link for link in links if len(link.parts[0].shape) > len(names)] or links
    if options.variable and (picked := named(links, options.variable)):
        account.used.add("variable")
        links = [link for link in picked if is_wanted(link.parameter, options.parameter)] or picked
        if "*" in options.variable and links[0].parameter not in (None, options.parameter):
            return []
    elif options.variable and (not block.is_table or len(links) > 1) and not any(link.parameter for link in links):
        raise account.problem(f"has no one variable {options.variable} with a phase, for --variable. {block.listing()}")
    else:
        links = _of_parameter(links, items if block.is_table else [], options.parameter)
    if any(is_wanted(link.parameter, options.parameter) for link in links):
        account.used.add("parameter")
    if len(links) > 1 and "*" not in (options.variable or ""):
        links = _of_domain(_of_best_form(links, account), options.domain)
        links = _distinct(links) if block.is_table else links
        _require_a_set(links, block, account)
    return links


def _of_parameter(links: list[Link], columns: list[Item], wanted: str) -> list[Link]:
    if exact := [link for link in links if is_wanted(link.parameter, wanted)]:
        return exact
    # Beside a column of S11, a nameless pair is most likely S11 too.
    has_other = any(item.label.parameter and item.role in PARTS for item in columns)
    return [] if has_other or any(link.parameter for link in links) else links


def _of_best_form(links: list[Link], account: Account) -> list[Link]:
    """Analysers and scripts often save one link in several forms."""

    def rank(link: Link) -> int:
        return MAGNITUDES.index(link.parts[0].role) if len(link.parts) == 2 and link.parts[0].role != "re" else -1

    best = min(map(rank, links))
    kept = [link for link in links if rank(link) == best]
    if others := [link.name for link in links if link.trace not in {"", *(each.trace for each in kept)}]:
        account.notes.append(catalogue.TRACE_LEFT_OUT(others=others[0], kept=kept[0].name))
    return kept


def _of_domain(links: list[Link], domain: str | None) -> list[Link]:
    return [link for link in links if bool(IMPULSE_RESPONSE.search(link.trace)) == (domain == "delay")] or links


def _distinct(links: list[Link]) -> list[Link]:
    """A trace and its copy in memory are one sweep. Among more, a duplicate stays, and is warned of later."""
    first = links[0].packed()
    return links[:1] if all(np.array_equal(first, link.packed(), equal_nan=True) for link in links[1:]) else links


def _require_a_set(links: list[Link], block: Block, account: Account) -> None:
    """Columns are sweeps of as many positions if they are numbered, or stored traces, or more than two.

    Two live traces of one parameter were measured at one moment, and differ only in their processing.
    """
    stems = {re.sub(r"[-\d. ]+", "", link.trace) for link in links}
    is_stored = any("mem" in stem for stem in stems)
    is_numbered = len(stems) == 1 and (stems != {"trc"} or len(links) > 2)
    is_many = len(links) > 2 and not any(_NO_POSITION.search(link.trace) for link in links)
    names = ", ".join(link.parts[0].name for link in links[:6]) + ", ..." * (len(links) > 6)
    if len(links) > 1 and not block.is_table:
        raise account.problem(
            f"has several complex arrays; choose one with --variable, or several as in 'pos*'. {block.listing()}"
        )
    if len(links) > 1 and not (is_numbered or is_stored or is_many):
        raise account.problem(
            f"has several traces that could be the link ({names}); choose one with --variable or --columns, or take "
            "each as a sweep with --variable '*'"
        )
    if len(links) > 1 and (not is_numbered or stems <= {"", "trc", "ch", "channel"}) and not account.options.columns:
        account.notes.append(catalogue.SEVERAL_TRACES(what=f"{len(links)} traces ({names})"))
