"""Finds the blocks of a file that hold the wanted link, or says what they hold in its place."""

from dataclasses import dataclass, replace

import numpy as np

from acquire.errors import ImportProblem
from acquire.importing.containers.blocks import Block, missing_parameter
from acquire.importing.meaning import dimensions
from acquire.importing.meaning.items import Item, items_of
from acquire.importing.meaning.labels import AXES, MAGNITUDES, PARAMETER, PARTS, PHASES, TRANSMISSION, parameter_in
from acquire.importing.meaning.links import Link, chosen, is_wanted, links_among, named
from acquire.importing.options import Account
from analysis.diagnostics.catalogue import importing as catalogue

MOST_MARKERS = 15  # a longer table of magnitudes is a sweep that lost its phase
_NAMING = "--columns, such as --columns GHz,re,im or Hz,skip,dB,deg, or by name as A=mag,phi=rad"
_FIRST_PARTS, _SECOND_PARTS = {*MAGNITUDES, "re"}, {*PHASES, "im"}


@dataclass(frozen=True, eq=False)
class Found:
    block: Block
    items: list[Item]
    links: list[Link]


def wanted_links(blocks: list[Block], account: Account) -> list[Found]:
    if sheet := [block for block in blocks if block.title and block.title == account.options.variable]:
        blocks = sheet
        account.used.add("variable")
    blocks = [dimensions.renamed(block, account) for block in _with_stated_parameters(blocks, account)]
    searched = [_search(block, account) for block in blocks]
    searched = _with_halves_joined(searched, account)
    found = [each for each in searched if each.links]
    lacking = [each for each in searched if not each.links and _should_hold_link(each, account)]
    all_items = [item for each in searched for item in each.items]
    held = [name for block in blocks for name in block.parameters] + [item.label.parameter for item in all_items]
    account.parameters |= dict.fromkeys(filter(None, held))
    for each in lacking if found else [*lacking, *searched]:
        roles = {item.role for item in each.items}
        if not found or (roles & {*PARTS} and roles & {*AXES} and each.items[0].field.values.size > MOST_MARKERS):
            raise no_link(each.block, each.items, all_items, account)
        account.notes.append(
            catalogue.VALUES_LEFT_OUT(
                finding=f"The rows of a table hold no sweeps ({each.block.listing().replace('Its', 'its', 1)})"
            )
        )
    if len(sheets := dict.fromkeys(each.block.title for each in found)) > 1:
        account.notes.append(catalogue.SEVERAL_TRACES(what=f"The sheets {', '.join(sheets)}"))
    # Where each sweep has a table for each parameter, the others are a multiple of the wanted ones.
    if (others := len(searched) - len(found) - len(lacking)) % len(found):
        account.notes.append(
            catalogue.VALUES_LEFT_OUT(finding=f"{len(found)} tables hold the link, but {others} do not")
        )
    for each in found:
        _require_whole_set(each, account)
    return found


def _search(block: Block, account: Account) -> Found:
    options, items = account.options, items_of(block, account)
    if block.is_table and (arrays := dimensions.by_rows(block, items, account)):
        block, items = arrays, items_of(arrays, account)
    links = links_among(items)
    if not block.is_table and not (named(links, options.variable) if options.variable else links):
        is_waveform = options.domain == "delay" and not (options.carrier_hz or options.frequency_hz)
        if options.columns_in_order:
            split = dimensions.by_columns(block, items, account)
        else:
            split = None if is_waveform else dimensions.by_last_axis(block, items, account)
        if split:
            block, items = split, items_of(split, account)
            links = links_among(items)
    if options.domain == "delay":
        if any(item.name == "frequency_hz" for item in items) and {"s21", "s21_real"} & {i.name for i in items}:
            raise account.problem("holds the sweeps themselves in s21; leave out --domain")
        links = (named(links, options.variable) if options.variable else links) or _waveforms(items, block)
    return Found(block, items, chosen(links, items, block, account) if links else [])


def _waveforms(items: list[Item], block: Block) -> list[Link]:
    """Whatever real values are left. Among arrays, only the largest can be the responses."""
    if any(item.role in ("im", *PHASES) for item in items):
        return []
    real = [item for item in items if item.role in ("", "key", "re", "mag") and item.field.values.size > 1]
    real = [item for item in real if item.role in ("re", "mag") or not _numbers_rows(item)]
    if not (real and block.is_table):  # y over t
        real += [item for item in items if item.coordinate and item.field.name.lower() in ("x", "y")]
    largest = max((item.field.values.size for item in real), default=0)
    return [Link((item,)) for item in real if item.field.values.size == largest]


def _numbers_rows(item: Item) -> bool:
    """A column that labels rows keeps its value from one to the next, or counts them."""
    values = item.field.values
    if item.field.error:
        return not any(map(str.isdigit, (cell.strip("-+")[:1] for cell in values[:2])))
    is_label = item.role == "key" and not any(map(str.isdigit, item.label.trace))
    return values.ndim == 1 and (is_label or dimensions.counts_rows(values))


def _with_stated_parameters(blocks: list[Block], account: Account) -> list[Block]:
    """Columns such as `re` and `im` are of the parameter that their title or sheet names."""
    stated = []
    for block in blocks:
        is_bare = not any(parameter_in(field.name) for field in block.fields)
        lines = block.fields[-1].preamble if is_bare and block.fields else ()
        names = {parameter_in(match[0]) for line in lines for match in PARAMETER.finditer(line)}
        stated.append(names.pop() if len(names) == 1 else None)
    if len(set(stated) - {None}) > 1:
        return [
            replace(block, fields=[replace(f, caption=f"{f.caption} {parameter}".strip()) for f in block.fields])
            if parameter
            else block
            for block, parameter in zip(blocks, stated, strict=True)
        ]
    # A lone mention may be a remark on the antennas.
    for parameter in set(stated) - {None}:
        account.used.add("parameter")
        if parameter != account.options.parameter:
            account.notes.append(catalogue.OTHER_PARAMETER(parameter=parameter))
    return blocks


def _with_halves_joined(searched: list[Found], account: Account) -> list[Found]:
    """Tables that hold half a link each, over the same axis, become one: magnitudes here and phases there."""
    kept: list[Found] = []
    halves: dict[tuple[int, bytes], list[Found]] = {}
    for each in searched:
        is_half = not each.links and any(item.role in PARTS for item in each.items) and not links_among(each.items)
        if not (is_half and each.block.is_table):
            kept.append(each)
            continue
        axis = next((item.values for item in each.items if item.role in AXES), np.zeros(0))
        halves.setdefault((len(each.block.fields[0].values), axis.tobytes()), []).append(each)
    for group in halves.values():
        more = [item.field for each in group[1:] for item in each.items if item.role in PARTS]
        joined = replace(group[0].block, fields=group[0].block.fields + more)
        kept.append(_search(joined, account) if more else group[0])
    return kept


def _should_hold_link(each: Found, account: Account) -> bool:
    """Not if it is about other parameters, or is a lone row of settings."""
    parameters = {item.label.parameter for item in each.items} - {None}
    is_wanted_here = not parameters or any(is_wanted(name, account.options.parameter) for name in parameters)
    return is_wanted_here and any(item.field.values.size > 1 for item in each.items)


def _require_whole_set(found: Found, account: Account) -> None:
    """In a wide table, a part without its partner would be a sweep lost."""
    if len(found.links) > 1 and found.block.is_table and not account.options.variable:
        first = found.links[0]
        paired = {id(part.field) for link in links_among(found.items) for part in link.parts}
        for item in found.items:
            is_alike = item.role in [part.role for part in first.parts] and item.label.parameter == first.parameter
            if is_alike and len(first.parts) == 2 and id(item.field) not in paired:
                raise account.problem(f"has no partner for the column {item.name}. {found.block.listing()}")


def no_link(block: Block, items: list[Item], all_items: list[Item], account: Account) -> ImportProblem:
    """`items` are those of the block that should have held the link, and `all_items` those of the whole file."""
    options, listing = account.options, block.listing()
    owned = [item for item in all_items if item.label.parameter]
    if owned and not any(is_wanted(item.label.parameter, options.parameter) for item in owned):
        return missing_parameter(account.path, options.parameter, map(_parameter_text, owned))
    roles = _roles(items, options.parameter)
    if "delay" in roles and "frequency" not in roles and options.domain != "delay":
        problem = "holds values over time, not over frequency. If they are impulse responses, say --domain delay"
    elif options.columns_in_order and not block.is_table:
        problem = f"has no matrix of {len(options.columns_in_order)} columns, as --columns has it"
    elif roles & _FIRST_PARTS and _roles(all_items, options.parameter) & _SECOND_PARTS:
        problem = (
            "has no partner of the same length and frequencies for a magnitude or real part. Is it cut? Otherwise say "
            f"which belong together with {_NAMING}"
        )
    elif roles & _FIRST_PARTS and roles <= {*_FIRST_PARTS, *AXES, "coordinate", "skip", "key"}:
        problem = (
            f"has no phase for {options.parameter}, and magnitudes alone give no delays. If it is only misnamed, say "
            f"so with {_NAMING}"
        )
    elif options.variable and not any(options.variable in (item.name, item.field.name) for item in items):
        problem = f"has no one variable {options.variable} for --variable"
    else:
        problem = (
            f"holds real numbers, and their names show no phase with its magnitude. Say what they are with {_NAMING}"
        )
        problem += ". Real impulse responses need --domain delay" if options.domain is None else ""
    return account.problem(f"{problem}. {listing}")


def _roles(items: list[Item], parameter: str) -> set[str]:
    ours = [item for item in items if not item.label.parameter or is_wanted(item.label.parameter, parameter)]
    return {item.role for item in ours if item.field.values.size > 1}


def _parameter_text(item: Item) -> str:
    if item.label.parameter == "S11" and item.role == "loss":
        return "S11 as a return loss"
    return "a transmission" if item.label.parameter == TRANSMISSION else str(item.label.parameter)
