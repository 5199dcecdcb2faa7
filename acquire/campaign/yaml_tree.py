"""YAML as plain text values with their line numbers. The schema, not YAML, decides what a value means."""

from dataclasses import dataclass, field
from typing import Any

import yaml

from acquire.errors import CampaignError
from acquire.files import limits

Key = tuple[str | int, ...]
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass
class Tree:
    name: str
    data: Any = None
    lines: dict[Key, int] = field(default_factory=dict)
    values: int = 0

    def line_of(self, key: Key) -> int:
        """The line of this key, or of the nearest section that holds it."""
        while key and key not in self.lines:
            key = key[:-1]
        return self.lines.get(key, 1)

    def error(self, line: int, problem: str) -> CampaignError:
        return CampaignError(f"{self.name}, line {line}: {problem}")


def parse_tree(text: str, name: str) -> Tree:
    tree = Tree(name)
    try:
        _require_shallow(text, tree)
        node = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise tree.error(line, _explained(error, text.split("\n")[line - 1 : line])) from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise tree.error(line, f"this is not valid YAML: {str(error).splitlines()[0]}") from error
    tree.data = None if node is None else _convert(node, (), tree, 0)
    return tree


def _explained(error: yaml.MarkedYAMLError, lines: list[str]) -> str:
    if "double-quoted" in (error.context or "") and "escape" in (error.problem or ""):
        return "a backslash in double quotes is an escape; write a Windows path without quotes or in single ones"
    if any("\t" in line for line in lines):
        return "YAML allows no tabs here; use spaces"
    return f"this is not valid YAML: {' '.join(filter(None, (error.context, error.problem)))}"


def _require_shallow(text: str, tree: Tree) -> None:
    depth = 0
    for count, event in enumerate(yaml.parse(text, yaml.SafeLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        _require_within_limits(tree, event.start_mark.line + 1 if event.start_mark else 1, depth, count)


def _require_within_limits(tree: Tree, line: int, depth: int, values: int) -> None:
    if depth > limits.YAML_DEPTH:
        raise tree.error(line, f"the file is nested deeper than the limit of {limits.YAML_DEPTH} levels")
    if values > limits.YAML_VALUES:
        raise tree.error(line, f"with its aliases, the file is over the limit of {limits.YAML_VALUES} values")


def _convert(node: yaml.Node, key: Key, tree: Tree, depth: int) -> Any:
    line = node.start_mark.line + 1
    tree.values += 1
    _require_within_limits(tree, line, depth, tree.values)
    tree.lines.setdefault(key, line)
    if not node.tag.startswith("tag:yaml.org,2002:") or "python/" in node.tag:
        raise tree.error(line, f"the YAML tag {node.tag} has no meaning in a campaign")
    if isinstance(node, yaml.ScalarNode):
        return None if node.style is None and node.value in _NULLS else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_convert(item, (*key, index), tree, depth + 1) for index, item in enumerate(node.value)]
    mapping: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    seen: dict[str, int] = {}
    for name_node, value_node in node.value:
        name, line = name_node.value, name_node.start_mark.line + 1
        if not isinstance(name, str):
            raise tree.error(line, "a key must be a plain word")
        if name in seen:
            raise tree.error(line, f"the key `{name}` is already given on line {seen[name]}; keep one")
        seen[name] = tree.lines[(*key, name)] = line
        value = _convert(value_node, (*key, name), tree, depth + 1)
        if name == "<<" and isinstance(value, dict):
            merged = value
        else:
            mapping[name] = value
    return merged | mapping
