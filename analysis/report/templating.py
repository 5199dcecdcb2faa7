"""The HTML templates. Everything put into them is escaped."""

import re
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from analysis.diagnostics.flags import with_flags

_TYPED = re.compile(r"(`[^`]+`|(?<![\w-])--[a-z][a-z-]*)")


def with_code(text: str) -> Markup:
    """A message as HTML. Its arguments become flags, and are set as code, which is not broken across lines."""
    return Markup().join(
        Markup("<code>{}</code>").format(with_flags(part).strip("`")) if index % 2 else part
        for index, part in enumerate(_TYPED.split(text))
    )


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("analysis.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters["with_code"] = with_code
    return environment.get_template(template).render(values)


def live_page() -> str:
    """It fills itself from the route /state."""
    return render("live.html")
