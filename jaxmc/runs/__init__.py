"""Starting, resuming and loading runs: the driver, with tuning and run files around it."""

from jaxmc.runs.compiling import Footprint, compile_for
from jaxmc.runs.evolving import evolve
from jaxmc.runs.merging import merge
from jaxmc.runs.resuming import load, resume
from jaxmc.runs.sampling import sample
from jaxmc.runs.scanning import scan
from jaxmc.runs.stages.ladder import choose_ladder

__all__ = [
    "Footprint",
    "choose_ladder",
    "compile_for",
    "evolve",
    "load",
    "merge",
    "resume",
    "sample",
    "scan",
]
