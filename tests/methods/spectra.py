"""Exact thermodynamics of systems that are small enough to list, or to integrate."""

import numpy as np
from scipy.special import logsumexp, softmax

from jaxmc.lattice import Lattice
from tests.models import hamiltonians as plain


def ising(grid=None, **terms):
    grid = grid or Lattice((4, 4))
    return plain.ising_energies(grid, plain.configurations(grid, (-1, 1)), **terms)


def potts(shape, states):
    grid = Lattice(shape)
    return plain.potts_energies(grid, plain.configurations(grid, range(states)))


def thermodynamics(energies, betas, sites):
    """Per site, from the energy of every state."""
    betas = np.asarray(betas)
    logs = -np.multiply.outer(betas, energies)
    mean, square = (softmax(logs, -1) @ energies**power for power in (1, 2))
    log_partition = logsumexp(logs, -1)
    found = {"energy": mean, "specific_heat": betas**2 * (square - mean**2)}
    found |= {"log_partition": log_partition, "entropy": log_partition + betas * mean}
    return {name: value / sites for name, value in found.items()}


def double_well(x):
    return -((x**2 - 1) ** 2) + 0.03 * x


def of_the_double_well(betas):
    """The mean position, and `ln Z` less that at the first beta."""
    x = np.linspace(-4, 4, 8001)
    logs = np.multiply.outer(betas, double_well(x))
    return softmax(logs, -1) @ x, logsumexp(logs, -1) - logsumexp(logs[0])
