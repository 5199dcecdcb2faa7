"""Directives that write the reference pages from the code, so that they cannot fall behind it; and equations."""

import inspect
import math
import re
from importlib import import_module
from typing import get_args
from xml.etree import ElementTree

import typer.main
from docutils import nodes
from latex2mathml.converter import convert
from pydantic import WithJsonSchema
from sphinx.util.docutils import SphinxDirective

import campaigns
from acquire import load_campaign
from acquire.campaign.fields import Section
from acquire.campaign.instrument_schema import Instrument
from acquire.campaign.schema import Spec
from analysis.core import vocabulary
from analysis.core.units import UNITS
from drivers.registry import BUILT_IN

# A default is shown in the largest of these units that leaves it 1 or more.
SHOWN_UNITS = {"frequency": "GHz MHz kHz Hz", "length": "m cm", "time": "h s ms ns", "speed": "m/s mm/s"}


def _table(header, rows):
    cells = [[" ".join(str(cell).split()).replace("|", r"\|") for cell in row] for row in (header, *rows)]
    return "\n".join("| " + " | ".join(row) + " |" for row in (cells[0], ["---"] * len(header), *cells[1:]))


class Generated(SphinxDirective):
    """A directive whose content is the Markdown of `text`."""

    def run(self):
        return self.parse_text_to_nodes(self.text(), allow_section_headings=True)


class Commands(SphinxDirective):
    """A section for each command of `sounder`, with its help and a table of its arguments and options."""

    def run(self):
        commands = typer.main.get_command(import_module("acquire.cli").app).commands
        return [self._section(name, command) for name, command in commands.items()]

    def _section(self, name, command):
        context = command.context_class(command, info_name=f"sounder {name}")
        usage = " ".join([context.info_name, *command.collect_usage_pieces(context)])
        section = nodes.section(ids=[f"sounder-{name}"])
        section += nodes.title(text=context.info_name)
        section += [nodes.paragraph(text=text) for text in inspect.cleandoc(command.help).split("\n\n")]
        section += nodes.literal_block(usage, usage, language="text")
        options = nodes.definition_list()
        for typed, meaning in filter(None, (parameter.get_help_record(context) for parameter in command.params)):
            term = nodes.term("", "", nodes.literal(text=typed))
            options += nodes.definition_list_item("", term, nodes.definition("", nodes.paragraph(text=meaning)))
        section += options
        return section


class PublicNames(SphinxDirective):
    """The docstring of each function and class in a package's `__all__`."""

    required_arguments = 1

    def run(self):
        package = import_module(self.arguments[0])
        lines = ["```{eval-rst}", f".. currentmodule:: {package.__name__}", ""]
        for name in sorted(package.__all__, key=str.lower):
            thing = getattr(package, name)
            if inspect.isclass(thing):
                lines += [f".. autoclass:: {name}", "   :members:", ""]
            elif callable(thing):
                lines += [f".. autofunction:: {name}", ""]
        return self.parse_text_to_nodes("\n".join([*lines, "```"]))


class Diagnostics(Generated):
    """The catalogue, with a table for each subject. An ellipsis stands for each number or name that is filled in."""

    def text(self):
        with_flags, parts = import_module("analysis.diagnostics.flags").with_flags, []
        for subject, entries in import_module("analysis.diagnostics.catalogue").entries().items():
            rows = [
                (f"`{e.code}`<br>{e.severity}", with_flags(re.sub(r"\{[^{}]*\}", "…", f"{e.message} {e.remedy}")))
                for e in entries
            ]
            parts += [f"### {subject.rstrip('.')}", _table(("Code", "Says"), rows)]
        return "\n\n".join(parts)


def _parts(annotation):
    """A type, and all that it is made of or annotated with."""
    yield annotation
    for part in (*get_args(annotation), *getattr(annotation, "metadata", ())):
        yield from _parts(part)


def _as_typed(value, kind):
    """A default as a campaign file would give it."""
    if isinstance(value, tuple):
        return f"[{', '.join(_as_typed(each, kind) for each in value)}]"
    if isinstance(value, bool):
        return str(value).lower()
    if kind is None:
        return f'"{value}"' if str(value)[0] in "+-@" else str(value)
    *larger, last = SHOWN_UNITS.get(kind, next(iter(UNITS[kind]))).split()
    unit = next((unit for unit in larger if abs(value) >= float(UNITS[kind][unit])), last)
    return f"{value / float(UNITS[kind][unit]):g} {unit}"


class CampaignKeys(Generated):
    """A table for each top-level section of the schema. A kind of section that recurs is listed where it first does."""

    def text(self):
        self.listed_at, tables = {}, {"Top level": []}
        for name, field in Spec.model_fields.items():
            rows = list(self._rows(name, field))
            if len(rows) == 1:
                tables["Top level"] += rows
            else:
                tables[f"`{name}`"] = rows
            if name == "instruments":
                shared = Instrument.model_fields.items()
                tables["Every instrument"] = [
                    ("", "", Instrument.__doc__),
                    *(row for key, inner in shared for row in self._rows(key, inner)),
                ]
        parts = []
        for title, rows in tables.items():
            intro = "" if title == "Top level" else rows.pop(0)[2]
            rows = [(f"`{key.split('.', 1)[-1]}`", *rest) for key, *rest in rows]
            parts += [f"### {title}", intro, _table(("Key", "Default", "Meaning"), rows)]
        return "\n\n".join(parts)

    def _rows(self, key, field):
        parts = [*_parts(field.annotation), *field.metadata]
        section = next((part for part in parts if inspect.isclass(part) and issubclass(part, Section)), None)
        meaning = field.description or ""
        if section is None:
            yield key, self._default(field, parts), meaning
            return
        if section in self.listed_at:
            yield key, "", f"{meaning} Its keys are those of `{self.listed_at[section]}`."
            return
        self.listed_at[section] = key
        shared = Instrument.model_fields if issubclass(section, Instrument) else ()
        meaning += "" if section is Instrument else f" {section.__doc__ or ''}"
        yield key, "required" if field.is_required() else "", meaning
        if isinstance(field.default, dict):
            key += ".NAME"
        for name, inner in section.model_fields.items():
            if name not in shared:
                yield from self._rows(f"{key}.{name}", inner)

    def _default(self, field, parts):
        if field.is_required():
            return "required"
        if field.default in (None, (), {}):
            return ""
        titles = [part.json_schema["title"] for part in parts if isinstance(part, WithJsonSchema)]
        kind = next((kind for kind in UNITS for title in titles if title.endswith(f": {', '.join(UNITS[kind])}")), None)
        return f"`{_as_typed(field.default, kind)}`"


class BundledCampaigns(Generated):
    def text(self):
        rows = []
        for name in campaigns.names():
            spec = load_campaign(name).spec
            counts = (len(spec.sites), spec.grid.count, spec.repeat and spec.repeat.count)
            size = ", ".join(
                f"{what}: {n}" for what, n in zip(("sites", "positions", "passes"), counts, strict=True) if n
            )
            band = f"{spec.band.start / 1e9:g}-{spec.band.stop / 1e9:g}"
            first_remark = campaigns.text(name).removeprefix("# ").split(". ")[0] + "."
            rows.append((f"`{name}`", spec.notes or first_remark, size, band))
        return _table(("Name", "Scene", "Size", "GHz"), rows)


class Analysers(Generated):
    """What `plan` assumes of each built-in analyser."""

    def text(self):
        rows = []
        for name, driver in BUILT_IN["analyser"].items():
            limits = driver.limits
            points = (
                ", ".join(map(str, limits.point_counts))
                or f"{'' if limits.fixed_points else 'up to '}{limits.max_points}"
            )
            averages = "none" if limits.max_averages == 1 else "of sweeps" if limits.averages_sweeps else "of points"
            if (limits.max_averages or 1) > 1:
                averages += f", up to {limits.max_averages}"
            bandwidths = (
                ", ".join(f"{hz:g}" for hz in sorted(limits.if_bandwidths_hz)) if limits.has_if_bandwidth else "fixed"
            )
            top = f"{limits.frequency_hz[1] / 1e9:g}" if math.isfinite(limits.frequency_hz[1]) else ""
            rows.append((f"`{name}`", top, points, bandwidths, averages))
        return _table(("`driver`", "Top (GHz)", "Points in a sweep", "IF bandwidths (Hz)", "Averaging"), rows)


class Spellings(Generated):
    """The vocabulary's patterns, with what is optional in square brackets."""

    def text(self):
        rows = []
        for name, (kind, pattern) in vocabulary._VOCABULARY.items():
            plain = re.sub(r"\(\?!\w+\)", "", pattern).replace("[sz]", "(s|z)")
            plain = re.sub(r"\(\?:([^()]*)\)\?", r" [\1] ", plain).replace("(?:", "(")
            plain = re.sub(r" *\| *", " | ", plain).replace("[ ", "[").replace(" ]", "]")
            rows.append((f"`{name}`", plain, ", ".join(vocabulary.SCALES.get(kind, ()))))
        return _table(("Coordinate", "Spellings; [optional]", "Units"), rows)


def _mathml(latex, display):
    """Mend what browsers set badly: function names, the bars of a magnitude, a tilde and an overline."""
    mathml = convert(latex, display=display)
    tree = ElementTree.fromstring(mathml.replace(' xmlns="http://www.w3.org/1998/Math/MathML"', ""))
    for each in tree.iter():
        if each.tag in ("mi", "mo") and re.fullmatch("[a-z]{2,}", each.text or "") and not each.attrib:
            each.tag, each.attrib = "mo", {"lspace": "0.17em", "rspace": "0.17em"}
        if each.text == "|" and not each.attrib:
            each.attrib = {"stretchy": "false", "lspace": "0", "rspace": "0"}
        if each.text == "~":
            each.tag, each.text = "mo", "\u223c"
        if each.tag == "mover" and each[-1].text == "\u2015":
            each.remove(each[-1])
            each.tag, each.attrib = "mrow", {"style": "border-top: 0.05em solid; padding-top: 0.1em"}
    return ElementTree.tostring(tree, encoding="unicode")


def _as_mathml(display):
    def visit(translator, node):
        mathml = _mathml(node.astext(), display)
        translator.body.append(f'<div style="overflow-x: auto">{mathml}</div>' if display == "block" else mathml)
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("mathml", _as_mathml("inline"), _as_mathml("block"))
    app.add_directive("analysers", Analysers)
    app.add_directive("bundled-campaigns", BundledCampaigns)
    app.add_directive("campaign-keys", CampaignKeys)
    app.add_directive("spellings", Spellings)
    app.add_directive("diagnostics", Diagnostics)
    app.add_directive("commands", Commands)
    app.add_directive("public-names", PublicNames)
    return {"parallel_read_safe": True}
