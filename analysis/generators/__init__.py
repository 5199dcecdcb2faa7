"""Channel generators: fitted models and published ones behind one interface."""

from analysis.generators.base import Generator, Responses
from analysis.generators.catalogue import generator, presets, thesis_model

__all__ = ["Generator", "Responses", "generator", "presets", "thesis_model"]
