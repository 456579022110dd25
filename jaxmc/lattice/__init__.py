"""Lattices, and the updates that sweep them."""

from jaxmc.lattice.checks.consistency import check_local_energy
from jaxmc.lattice.contract.model import Model, Neighbours
from jaxmc.lattice.geometry.grid import Lattice
from jaxmc.lattice.updates.clusters import SwendsenWang, Wolff
from jaxmc.lattice.updates.embeddings import PlaneRotations, Reflections
from jaxmc.lattice.updates.heat_bath import HeatBath, Overrelaxation
from jaxmc.lattice.updates.metropolis import Metropolis
from jaxmc.lattice.updates.proposals import Choice, Cone, GroupStep

__all__ = [
    "Choice", "Cone", "GroupStep", "HeatBath", "Lattice", "Metropolis", "Model", "Neighbours",
    "Overrelaxation", "PlaneRotations", "Reflections", "SwendsenWang", "Wolff",
    "check_local_energy",
]  # fmt: skip
