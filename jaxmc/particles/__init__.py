"""Particles in a periodic box: fluids and hard cores, at fixed volume, pressure or activity."""

from jaxmc.particles.box import Box
from jaxmc.particles.coexistence.method import Coexistence
from jaxmc.particles.fluid import Fluid
from jaxmc.particles.moves.displace import Displace
from jaxmc.particles.moves.insert_delete import InsertDelete
from jaxmc.particles.moves.rescale import Rescale
from jaxmc.particles.potentials import HardCore, LennardJones, Pair

__all__ = [
    "Box",
    "Coexistence",
    "Displace",
    "Fluid",
    "HardCore",
    "InsertDelete",
    "LennardJones",
    "Pair",
    "Rescale",
]
