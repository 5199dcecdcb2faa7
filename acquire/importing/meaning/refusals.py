"""Why a file gave no sweeps: what it holds in their place, and which flag could settle it."""

from acquire.errors import ImportProblem
from acquire.importing.containers.blocks import Block, missing_parameter
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.items import Item
from acquire.importing.meaning.labels import AXES, MAGNITUDES, PHASES, TRANSMISSION
from acquire.importing.meaning.links import is_wanted

_NAMING = "--columns, such as --columns GHz,re,im or Hz,skip,dB,deg, or by name as A=mag,phi=rad"
_FIRST_PARTS, _SECOND_PARTS = {*MAGNITUDES, "re"}, {*PHASES, "im"}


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
