"""An optimisation problem as an Ising model."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxmc.lattice import Graph
from jaxmc.models import Ising


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """To minimise `constant + Σ biases s + Σ weights s s'` over spins ±1. `read_problem` gives one.

    For a graph, that is `Σ w s s'`. For a QUBO it is the file's objective at `x = (1 + s) / 2`, or
    its negative if the maximum is wanted.

    Attributes:
        format: How the file was read, such as "maxcut" or "qubo".
        edges: The two sites of each bond, counted from 0.
        weights: One for each edge.
        biases: One for each site.
        constant: The part of the energy that no spin changes.
        first: The file's number for the first site: 0 or 1.
        is_negated: Whether the energy is minus the file's objective, which is to be greatest.
        labels: The file's name for each site, or None if it counts them.
    """

    format: str
    edges: NDArray[np.integer]
    """Each pair of sites once, counted from 0."""
    weights: NDArray[np.float64]
    biases: NDArray[np.float64]
    constant: float
    first: int
    """The file's number for site 0."""
    is_negated: bool = False
    labels: Sequence[Any] | None = None

    def model(self, beta: ArrayLike = 1.0) -> Ising:
        """The problem as a model to sample or to anneal. A lone spin gets an idle neighbour.

        Args:
            beta: The inverse temperature: one number, or a list to sample them all in one ensemble.

        Returns:
            A `models.Ising` whose `energy` is this one, less `constant`.
        """
        edges, weights = (self.edges, self.weights) if len(self.edges) else ([(0, 1)], np.zeros(1))
        field = np.pad(-self.biases, (0, int(len(self.biases) == 1)))
        return Ising(Graph(edges, len(field), weights=-weights), beta=beta, field=field)

    def energy(self, spins: ArrayLike) -> NDArray[np.float64]:
        """What is to be minimised, in double precision.

        Args:
            spins: Values ±1, with the sites along the last axis.

        Returns:
            The energy of each configuration.
        """
        s = np.asarray(spins)
        if s.shape[-1:] != self.biases.shape or not np.isin(s, (-1, 1)).all():
            raise ValueError(f"spins must be {len(self.biases)} values of +1 or -1")
        first, second = self.edges.T
        each = [(x[first] * x[second]) @ self.weights for x in s.reshape(-1, s.shape[-1])]
        return np.reshape(each, s.shape[:-1]) + s @ self.biases + self.constant

    def cut(self, spins: ArrayLike) -> NDArray[np.float64]:
        """The weight of a graph's edges between opposite spins.

        Args:
            spins: Values ±1, with the sites along the last axis.

        Returns:
            The cut of each configuration.
        """
        if self.format != "maxcut":
            raise ValueError(f"a cut is of a MaxCut graph, and this problem is {self.format}")
        return (self.weights.sum() - self.energy(spins)) / 2

    def __repr__(self) -> str:
        return f"Problem({self.format}, {len(self.biases)} sites, {len(self.edges)} edges)"
