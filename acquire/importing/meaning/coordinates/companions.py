"""Which of a file's other arrays belong with a link, going by their structs and their named dimensions."""

from dataclasses import replace

import numpy as np

from acquire.importing.meaning.items import Item
from acquire.importing.meaning.links import Link, links_among


def of_links(links: list[Link], items: list[Item], axis: Item | None) -> list[Item]:
    """Not those in the struct of another link. If each link has a struct, their fields are stacked as the links are."""
    groups = [link.parts[0].field.group for link in links]
    of_a_link = {link.parts[0].field.group for link in links_among(items)} - {""}
    parts = {part.field for link in links for part in link.parts}
    others = [item for item in items if item.field not in parts and not (axis and item.name == axis.name)]
    if len(set(groups)) == 1:
        return [item for item in others if item.field.group not in of_a_link - {*groups}]
    shared = [item for item in others if item.field.group not in of_a_link]
    by_name = {(item.field.group, item.field.name): item for item in others}
    for first in (item for item in others if item.field.group == groups[0]):
        members = [by_name[key].field.values for group in groups if (key := (group, first.field.name)) in by_name]
        if [values.shape for values in members] == [first.shape] * len(groups):
            shared.append(Item(replace(first.field, values=np.stack(members)), first.label))
    return shared


def over_named_dimensions(item: Item, link: Link, axis: Item | None, shape: tuple[int, ...]) -> Item:
    """A netCDF file says along which dimension a vector runs, so equal lengths leave no doubt."""
    names = [name for name in link.parts[0].field.dimensions if axis and name not in axis.field.dimensions]
    if len(names) != len(shape) or len(item.shape) != 1 or item.field.dimensions not in [(name,) for name in names]:
        return item
    along = [-1 if (name,) == item.field.dimensions else 1 for name in names]
    return Item(replace(item.field, values=np.broadcast_to(item.field.values.reshape(along), shape)), item.label)
