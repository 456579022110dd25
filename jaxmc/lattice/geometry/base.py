"""What lattices and graphs have in common: sites, and bonds between them."""

import abc
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
from jax import Array
from numpy.typing import NDArray

from jaxmc._saving import Saved

MOST_BONDS = 2**31 - 1  # sites and bonds are counted in int32


class HasEnds(abc.ABC):
    """How the library's own models and updates walk over bonds. It is not public."""

    @abc.abstractmethod
    def ends(self, values: Array) -> Iterator[tuple[Array, Array, Any]]:
        """For each set of bonds: the values at its two ends, and a mask of those that join sites.

        All have flat sites or bonds along their last axis.
        """


class Geometry(Saved, HasEnds):
    """A `Lattice` or a `Graph`.

    Its bonds come in sets that are computed together: one for each offset of a lattice, and a
    single one for a graph.
    """

    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of sites."""
        return math.prod(self.shape)

    @property
    @abc.abstractmethod
    def bond_shape(self) -> tuple[int, ...]:
        """The shape of an array with a number for each bond."""

    @abc.abstractmethod
    def bonds(self) -> NDArray[np.int32]:
        """The flat indices of the two ends of each bond, as `(*bond_shape, 2)`; -1 if absent."""

    @abc.abstractmethod
    def bond_classes(self) -> NDArray[np.int32]:
        """The class of each bond, counted from 0, in an array that broadcasts to `bond_shape`."""

    @abc.abstractmethod
    def positions(self) -> NDArray[np.float64]:
        """The Cartesian coordinates of each site, as `(*shape, dimensions)`."""

    @abc.abstractmethod
    def colours(self) -> NDArray[np.int32]:
        """A colour for each flat site that no neighbour shares."""

    @abc.abstractmethod
    def degrees(self) -> NDArray[np.int64]:
        """How many bonds join each flat site to other sites."""

    @property
    @abc.abstractmethod
    def coordination(self) -> int:
        """The number of bonds of a typical site, away from any edge."""


def joined_pairs(geometry: Geometry) -> NDArray[np.int32]:
    """The ends of all bonds between different sites, as `(bonds, 2)`."""
    pairs = geometry.bonds().reshape(-1, 2)
    return pairs[pairs[:, 0] != pairs[:, 1]]


def adjacency(pairs: NDArray[np.integer], size: int) -> Any:
    """A symmetric sparse matrix that is positive where sites are joined."""
    one_way = scipy.sparse.csr_array(
        (np.ones(len(pairs), np.float32), tuple(pairs.T)), (size, size)
    )
    return one_way + one_way.T


def two_sides(pairs: NDArray[np.integer], size: int) -> NDArray[np.int32] | None:
    """0 or 1 for each site, so that all pairs differ; None if there is an odd cycle."""
    # Each site has two copies, and a bond joins unlike ones. Only an odd cycle joins a site's own.
    crossed = np.concatenate([pairs + np.array([0, size]), pairs + np.array([size, 0])])
    labels = scipy.sparse.csgraph.connected_components(
        adjacency(crossed, 2 * size), directed=False
    )[1]
    first, second = labels.reshape(2, size)
    return None if (first == second).any() else (first > second).astype(np.int32)


@functools.lru_cache(maxsize=8)
def staggered_signs(geometry: Geometry) -> NDArray[np.int8] | None:
    """+1 or -1 for each flat site, opposite across every bond; None unless it is bipartite."""
    sides: Any = geometry.colours()
    if sides.max() > 1:
        sides = two_sides(joined_pairs(geometry), geometry.size)
    return None if sides is None else (1 - 2 * sides).astype(np.int8)
