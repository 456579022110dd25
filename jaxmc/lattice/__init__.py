"""Lattices, and the updates that sweep them."""

from jaxmc.lattice.checks.verdicts import check_local_energy
from jaxmc.lattice.contract.capabilities import (
    Embedding,
    HasConditional,
    HasEmbedding,
    HasMeasurements,
    HasPhases,
    HasReflection,
    View,
)
from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.contract.neighbours import Neighbours
from jaxmc.lattice.geometry.cells import UnitCell
from jaxmc.lattice.geometry.graph import Graph
from jaxmc.lattice.geometry.grid import Lattice
from jaxmc.lattice.updates.auto import Auto
from jaxmc.lattice.updates.clusters import SwendsenWang, Wolff
from jaxmc.lattice.updates.embeddings import PlaneRotations, Reflections
from jaxmc.lattice.updates.exchange import Kawasaki, PackedKawasaki
from jaxmc.lattice.updates.hamiltonian import HMC
from jaxmc.lattice.updates.heat_bath import HeatBath, Overrelaxation
from jaxmc.lattice.updates.houdayer import Houdayer
from jaxmc.lattice.updates.metropolis import Metropolis
from jaxmc.lattice.updates.multigrid import Multigrid
from jaxmc.lattice.updates.potts import PottsHeatBath
from jaxmc.lattice.updates.proposals import Choice, Cone, GroupStep
from jaxmc.lattice.updates.replicas import Replicas
from jaxmc.lattice.updates.winding import Winding
from jaxmc.mcmc import HasTraps

__all__ = [
    "HMC", "Auto", "Choice", "Cone", "Embedding", "Graph", "GroupStep", "HasConditional",
    "HasEmbedding", "HasMeasurements", "HasPhases", "HasReflection", "HasTraps", "HeatBath",
    "Houdayer", "Kawasaki", "Lattice", "Metropolis", "Model", "Multigrid", "Neighbours",
    "Overrelaxation", "PackedKawasaki", "PlaneRotations", "PottsHeatBath", "Reflections",
    "Replicas", "SwendsenWang", "UnitCell", "View", "Winding", "Wolff", "check_local_energy",
]  # fmt: skip
