"""Ready campaign files, usable by name."""

from importlib.resources import files

__all__ = ["names", "text"]


def names() -> list[str]:
    """The bundled campaigns' names, in alphabetical order.

    Examples
    --------
    >>> "office" in names()
    True
    """
    return sorted(f.name.removesuffix(".yaml") for f in files(__name__).iterdir() if f.name.endswith(".yaml"))


def text(name: str) -> str:
    """The YAML text of the bundled campaign with this `name`.

    Examples
    --------
    >>> "title: Office" in text("office")
    True
    """
    return (files(__name__) / f"{name}.yaml").read_text(encoding="utf-8")
