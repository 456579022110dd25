"""The links of a torus as sites of a graph, whose neighbours are the links of their staples."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.grid import Lattice, shifted_sites


@dataclasses.dataclass(frozen=True)
class Links:
    """Link `mu` of site `x` has the flat index `x * dimensions + mu`."""

    lattice: Lattice

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.lattice.shape, len(self.lattice.shape))

    @property
    def size(self) -> int:
        return self.lattice.size * self.shape[-1]

    def neighbours(self) -> NDArray[np.int32]:
        """Six for each other direction `nu`: the forward staple, then the backward one."""
        dimensions = self.shape[-1]
        unit = np.eye(dimensions, dtype=int)

        def staples(mu: int, nu: int) -> list[NDArray[np.int32]]:
            m, n = unit[mu], unit[nu]
            links = [(m, nu), (n, mu), (0 * m, nu), (m - n, nu), (-n, mu), (-n, nu)]
            return [shifted_sites(self.lattice, at) * dimensions + axis for at, axis in links]

        table = [
            [link for nu in range(dimensions) if nu != mu for link in staples(mu, nu)]
            for mu in range(dimensions)
        ]
        return np.moveaxis(np.array(table, np.int32), 0, -1).reshape(-1, self.size)

    def present(self) -> NDArray[np.bool_]:
        return np.ones((6 * (self.shape[-1] - 1), self.size), bool)

    def colours(self) -> NDArray[np.int32]:
        dimensions = self.shape[-1]
        return np.add.outer(self.lattice.colours() * dimensions, np.arange(dimensions)).ravel()


AnyGraph = Geometry | Links
