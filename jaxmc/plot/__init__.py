"""Figures. Each function returns a matplotlib `Figure`, and needs no screen."""

from jaxmc.plot.columns import series
from jaxmc.plot.evolutions import evolution
from jaxmc.plot.generators import tuples
from jaxmc.plot.history import tuning
from jaxmc.plot.runs import run
from jaxmc.plot.scans import scan
from jaxmc.plot.textures import spins

__all__ = ["evolution", "run", "scan", "series", "spins", "tuning", "tuples"]
