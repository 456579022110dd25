"""What a `jaxmc.Hamiltonian` is made of: the values of a site, the terms, and the order."""

from jaxmc.lattice.terms.kinds import Dipolar, Group, Order, Pair, Site
from jaxmc.lattice.terms.spaces import Reals, States, UnitVectors

__all__ = ["Dipolar", "Group", "Order", "Pair", "Reals", "Site", "States", "UnitVectors"]
