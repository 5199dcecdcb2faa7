"""Moved to `analysis.channel.taps`."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    return getattr(import_module("analysis.channel.taps"), name)
