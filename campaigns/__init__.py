"""Ready campaign files, usable by name."""

from importlib.resources import files

__all__ = ["names", "text"]


def names() -> list[str]:
    return sorted(f.name.removesuffix(".yaml") for f in files(__name__).iterdir() if f.name.endswith(".yaml"))


def text(name: str) -> str:
    return (files(__name__) / f"{name}.yaml").read_text(encoding="utf-8")
