"""Two directives that write the reference pages from the code, so that they cannot fall behind it."""

import inspect
from importlib import import_module

import typer.main
from docutils import nodes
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


def setup(app):
    app.add_directive("commands", Commands)
    app.add_directive("public-names", PublicNames)
    return {"parallel_read_safe": True}
