"""The one driver: many chains of any kernel."""

from jaxmc.ensemble.annealing import Annealing
from jaxmc.ensemble.flat.density import density_of_states
from jaxmc.ensemble.flat.kernel import Multicanonical
from jaxmc.ensemble.population.kernel import PopulationAnnealing
from jaxmc.ensemble.run import Run
from jaxmc.ensemble.tempering import Tempering

__all__ = [
    "Annealing", "Multicanonical", "PopulationAnnealing", "Run", "Tempering", "density_of_states",
]  # fmt: skip
