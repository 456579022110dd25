"""Cluster moves between the ends of anneals, on the host and in double precision.

The sites at which two states differ fall into connected clusters, those of Houdayer's move. No bond
joins two of them, so each can be taken from whichever state has it at the lower energy, and the
result is at least as low as both. On a sparse graph, anneals go wrong in different places, and a
few short ones together hold what only a very long one would find.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxmc.io.problems.problem import Problem

Spins = NDArray[np.int8]

_MOST_AT_ONCE = 2**20  # edges and sites, of all the pairs that are crossed together


def crossed_in_groups(problem: Problem, states: Spins, size: int) -> Spins:
    """One state from each `size` of `(states, sites)`, by a tournament. `size` is a power of 2."""
    count, sites = len(states) // size, len(problem.biases)
    at_once = 2 * max(1, _MOST_AT_ONCE // (len(problem.edges) + sites))
    while len(states) > count:
        batches = np.split(states, range(at_once, len(states), at_once))
        states = np.concatenate([_crossed(problem, x[::2], x[1::2]) for x in batches])
    return states


def local_fields(problem: Problem, spins: Spins) -> NDArray[np.float64]:
    """The slope of the energy in each of `(sites, states)`."""
    halves = sparse.coo_array((problem.weights, tuple(problem.edges.T)), (len(spins),) * 2)
    return halves @ spins + halves.T @ spins + problem.biases[:, None]


def _crossed(problem: Problem, first: Spins, second: Spins) -> Spins:
    own, other = np.ascontiguousarray(first.T), np.ascontiguousarray(second.T)
    if not problem.biases.any():  # then a state is as good as its opposite, so take the nearer
        other = np.where((own != other).mean(0) > 0.5, -other, other)
    differ = own != other
    places = np.flatnonzero(differ)
    if not places.size:
        return first
    numbers, (tails, heads) = np.cumsum(differ).reshape(own.shape) - 1, problem.edges.T
    inner, pairs = np.divmod(np.flatnonzero(differ[tails] & differ[heads]), own.shape[1])
    tails, heads = numbers[tails[inner], pairs], numbers[heads[inner], pairs]
    bonds = sparse.coo_array((np.ones(len(inner)), (tails, heads)), (places.size, places.size))
    count, clusters = connected_components(bonds, directed=False)
    # Flipping each site alone would count the bonds inside a cluster, which do not change.
    spins, fields = own.flat[places], local_fields(problem, own).flat[places]
    kept = problem.weights[inner] * spins[tails] * spins[heads]
    rises = 4 * np.bincount(clusters[tails], kept, count)
    rises = rises - 2 * np.bincount(clusters, spins * fields, count)
    child = own.copy()
    child.flat[places] = np.where(rises[clusters] <= 0, -spins, spins)
    return child.T
