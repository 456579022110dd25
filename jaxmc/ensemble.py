"""The one driver: many chains of any kernel."""

from jaxmc.methods.annealing import Annealing
from jaxmc.methods.multicanonical.density import density_of_states
from jaxmc.methods.multicanonical.kernel import Multicanonical
from jaxmc.methods.population.kernel import PopulationAnnealing
from jaxmc.methods.tempering import Tempering
from jaxmc.results.run import Run

__all__ = [
    "Annealing", "Multicanonical", "PopulationAnnealing", "Run", "Tempering", "density_of_states",
]  # fmt: skip
