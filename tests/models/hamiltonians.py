"""The general Hamiltonians written again in NumPy, from a list of bonds, and their exact means."""

import itertools

import numpy as np
from scipy.special import softmax


def listed(lattice, coupling, rank=0):
    """The two ends of each bond, and its coupling."""
    coupling, exists = np.asarray(coupling, float), lattice.bonds()[..., 0] >= 0
    leading, tail = coupling.shape[: coupling.ndim - rank], coupling.shape[coupling.ndim - rank :]
    if leading not in ((), lattice.bond_shape):
        coupling = coupling[lattice.bond_classes()]
    return *lattice.bonds()[exists].T, np.broadcast_to(coupling, exists.shape + tail)[exists]


def configurations(lattice, values, held=None):
    """Flat. `held` has a value for each site, or NaN where it is free."""
    held = np.full(lattice.size, np.nan) if held is None else np.ravel(held)
    return np.array(
        list(itertools.product(*(values if np.isnan(x) else [int(x)] for x in held))), np.int8
    )


def ising_energies(lattice, states, coupling=1, field=0):
    first, second, couplings = listed(lattice, coupling)
    fields = np.broadcast_to(field, lattice.shape).ravel()
    return -(states[:, first] * states[:, second]) @ couplings - states @ fields


def potts_energies(lattice, states, coupling=1):
    first, second, couplings = listed(lattice, coupling)
    return -(((states[:, first] == states[:, second]) & (states[:, first] >= 0)) @ couplings)


def vector_energies(lattice, spins, coupling, field=None, anisotropy=None):
    """`spins` is `(states, flat sites, components)`, and `coupling` holds matrices."""
    n, (first, second, matrices) = spins.shape[-1], listed(lattice, coupling, 2)
    total = np.einsum("sba,bac,sbc->s", spins[:, first], matrices, spins[:, second], optimize=True)
    if field is not None:
        fields = np.broadcast_to(field, (*lattice.shape, n)).reshape(-1, n)
        total += np.einsum("sxa,xa->s", spins, fields)
    if anisotropy is not None:
        axes = np.broadcast_to(anisotropy, (*lattice.shape, n, n)).reshape(-1, n, n)
        total += np.einsum("sxa,xab,sxb->s", spins, axes, spins, optimize=True)
    return -total


def on_a_grid(components, sites, points):
    """A product rule for that many unit vectors: its nodes, and the logarithms of their weights."""
    angles = 2 * np.pi * np.arange(2 * points) / (2 * points)
    nodes, weights = np.stack([np.cos(angles), np.sin(angles)], 1), np.ones(len(angles))
    if components == 3:
        z, weights = (np.repeat(x, len(angles)) for x in np.polynomial.legendre.leggauss(points))
        nodes = np.column_stack([np.tile(nodes, (points, 1)) * np.sqrt(1 - z**2)[:, None], z])
    picks = np.indices((len(nodes),) * sites).reshape(sites, -1).T
    return nodes[picks], np.log(weights)[picks].sum(1)


def boltzmann(energies, beta, log_weights=0):
    return softmax(log_weights - beta * energies)
