"""Directives that write the reference pages from the code, so that they cannot fall behind it; and equations."""

import inspect
import re
from importlib import import_module

import typer.main
from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util.docutils import SphinxDirective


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


class Diagnostics(SphinxDirective):
    """The catalogue, with a table for each subject. An ellipsis stands for each number or name that is filled in."""

    def run(self):
        with_flags, lines = import_module("analysis.diagnostics.flags").with_flags, []
        for subject, entries in import_module("analysis.diagnostics.catalogue").entries().items():
            lines += ["", f"### {subject.rstrip('.')}", "", "| Code | Says |", "|---|---|"]
            for entry in entries:
                said = with_flags(re.sub(r"\{[^{}]*\}", "…", f"{entry.message} {entry.remedy}")).replace("|", r"\|")
                lines.append(f"| `{entry.code}`<br>{entry.severity} | {said} |")
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def _as_mathml(display):
    def visit(translator, node):
        mathml = convert(node.astext(), display=display)
        translator.body.append(f'<div style="overflow-x: auto">{mathml}</div>' if display == "block" else mathml)
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("mathml", _as_mathml("inline"), _as_mathml("block"))
    app.add_directive("diagnostics", Diagnostics)
    app.add_directive("commands", Commands)
    app.add_directive("public-names", PublicNames)
    return {"parallel_read_safe": True}
