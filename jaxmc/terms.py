"""What a `jaxmc.Hamiltonian` is made of: the values of a site, the terms, and the order."""

from jaxmc.lattice.terms.kinds import Group, Order, Pair, Site
from jaxmc.lattice.terms.spaces import Reals, States, UnitVectors

__all__ = ["Group", "Order", "Pair", "Reals", "Site", "States", "UnitVectors"]
