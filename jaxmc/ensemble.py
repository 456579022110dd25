"""The methods, and the run that they give."""

import importlib
import sys

from jaxmc.compat import MOVED_MODULES
from jaxmc.methods.annealing import Annealing
from jaxmc.methods.multicanonical.density import density_of_states
from jaxmc.methods.multicanonical.kernel import Multicanonical
from jaxmc.methods.population.kernel import PopulationAnnealing
from jaxmc.methods.tempering import Tempering
from jaxmc.results.run import Run

__all__ = [
    "Annealing", "Multicanonical", "PopulationAnnealing", "Run", "Tempering", "density_of_states",
]  # fmt: skip

sys.modules.update({old: importlib.import_module(new) for old, new in MOVED_MODULES.items()})
