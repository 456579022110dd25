"""Lattices, and the updates that sweep them."""

from jaxmc.lattice.clusters import SwendsenWang, Wolff
from jaxmc.lattice.consistency import check_local_energy
from jaxmc.lattice.embeddings import PlaneRotations, Reflections
from jaxmc.lattice.geometry import Lattice
from jaxmc.lattice.heat_bath import HeatBath, Overrelaxation
from jaxmc.lattice.metropolis import Metropolis
from jaxmc.lattice.model import Model, Neighbours
from jaxmc.lattice.proposals import Choice, Cone, GroupStep

__all__ = [
    "Choice", "Cone", "GroupStep", "HeatBath", "Lattice", "Metropolis", "Model", "Neighbours",
    "Overrelaxation", "PlaneRotations", "Reflections", "SwendsenWang", "Wolff",
    "check_local_energy",
]  # fmt: skip
