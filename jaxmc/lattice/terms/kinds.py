"""The terms and the order parameter, as a user states them. A `Hamiltonian` checks them."""

import dataclasses
from typing import Any

from jaxmc._saving import Saved


@dataclasses.dataclass(frozen=True, eq=False)
class Site(Saved):
    """`function(s)`, summed over all sites.

    Args:
        function: From one value to an energy. For `States` it may be a table instead, with an entry
            for each value.
        coupling: A factor: one number, one for each site of a unit cell, or one for each site. For
            disorder, stack several samples of the last kind along a further first axis.
    """

    function: Any
    _: dataclasses.KW_ONLY
    coupling: Any = 1.0


@dataclasses.dataclass(frozen=True, eq=False)
class Pair(Saved):
    """`function(a, b)`, summed over bonds, each once.

    Args:
        function: From the values at the two ends to an energy; for `States`, or a table of them.
        offsets: The steps from `a` to `b`, each without its reverse. In a crystal each is
            `(site, site, step)`, as in a `UnitCell`. By default the bonds are those of the lattice
            or graph, which have no direction, so `function` must then be symmetric.
        sites: On a `Graph`, in place of `offsets`: a list of pairs of sites.
        coupling: A factor: one number, one for each offset or class of bonds, or one for each bond.
            The last has the shape `lattice.bond_shape` by default, and else `(offsets, *cells)` or
            the length of `sites`. For disorder, stack several samples of it along a further first
            axis. It multiplies the weights of a graph's own edges.
    """

    function: Any
    offsets: Any = None
    _: dataclasses.KW_ONLY
    sites: Any = None
    coupling: Any = 1.0


@dataclasses.dataclass(frozen=True, eq=False)
class Group(Saved):
    """`function(a, b, c, ...)`, summed over a group of sites and all its translates.

    Args:
        function: From the values of the members to an energy; for `States`, or a table of them.
        offsets: Where each member lies; or a list of several such groups. In a crystal, each offset
            ends with the number of the member's site in its cell.
        sites: On a `Graph`, in place of `offsets`: a list of groups of sites.
        coupling: As for `Pair`. A group counts for the cell of its first member.
    """

    function: Any
    offsets: Any = None
    _: dataclasses.KW_ONLY
    sites: Any = None
    coupling: Any = 1.0


@dataclasses.dataclass(frozen=True, eq=False)
class Dipolar(Saved):
    """`(m·m' - 3 (m·r̂) (m'·r̂)) / r³`, summed over all pairs of dipoles, each once.

    Periodic axes are summed over all their images, by Ewald's method; open ones directly. A value
    with three components is the direction of its dipole, one with two lies in the xy plane, and a
    number points along z. On a plane lattice, numbers therefore have the energy `s s' / r³`.

    Args:
        coupling: A factor, which is one number.
        moments: The size of the dipoles: one, or one for each site of a unit cell. For values that
            are numbers it may be a vector for each site of a cell, along which that site points.
        sample: With three periodic axes, the shape of the whole crystal: "sphere" (the default),
            "needle" along z, "slab" normal to z, or the demagnetizing factors along x, y and z.
            Three zeros stand for a sample whose flux is closed.
    """

    coupling: Any = 1.0
    _: dataclasses.KW_ONLY
    moments: Any = 1.0
    sample: Any = None


@dataclasses.dataclass(frozen=True, eq=False)
class Order(Saved):
    """The order parameter `m(q) = Σ exp(i q·r) function(s) / V`, with `|m|² = Σ |m(q)|²`.

    Args:
        function: From one value to a number, which may be complex, or to a vector; for `States`,
            or a table of them.
        wavevectors: Each `q`, in the Cartesian coordinates of `lattice.positions()`. Listing
            `-q` as well counts it twice. By default the order is uniform.
        pattern: In place of `wavevectors`: a real factor for each site, or for each site of a cell.
            Several of the first kind may be stacked, and then add as wavevectors do.
    """

    function: Any
    wavevectors: Any = None
    _: dataclasses.KW_ONLY
    pattern: Any = None


@dataclasses.dataclass(frozen=True, eq=False)
class Shares(Saved):
    """Not public, but a run file holds it for a term whose function has a varied parameter."""

    parts: Any
    shares: Any


Kind = Site | Pair | Group
