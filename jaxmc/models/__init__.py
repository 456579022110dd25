"""Lattice models, with their exact results."""

from jaxmc.models.gauge import Gauge
from jaxmc.models.ising import Ising
from jaxmc.models.on import ON
from jaxmc.models.potts import Potts
from jaxmc.models.scalar import Gaussian, Phi4
from jaxmc.models.spin_glass import SpinGlass

__all__ = ["ON", "Gauge", "Gaussian", "Ising", "Phi4", "Potts", "SpinGlass"]
