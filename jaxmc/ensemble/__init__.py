"""The one driver: many chains of any kernel."""

from jaxmc.ensemble.annealing import Annealing
from jaxmc.ensemble.run import Run
from jaxmc.ensemble.tempering import Tempering

__all__ = ["Annealing", "Run", "Tempering"]
