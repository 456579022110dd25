"""Random Hamiltonians, each with a list of all its terms that plain loops have written out."""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp, softmax

from jaxmc import Hamiltonian, terms
from jaxmc.lattice import Graph, Lattice


def blume_capel(shape, beta, D=0.0, **options):
    return Hamiltonian(
        shape,
        terms.States([-1, 0, 1]),
        beta=beta,
        terms={
            "exchange": terms.Pair(lambda a, b: -a * b),
            "crystal": terms.Site(lambda s: s**2, coupling=D),
        },
        order=terms.Order(lambda s: s),
        **options,
    )


def exchange(shape, space, beta, bond=lambda a, b: -a * b, order=lambda s: s, **others):
    options = {k: others.pop(k) for k in ("measure", "fixed", "reflection") if k in others}
    named = {"exchange": terms.Pair(bond), **others}
    return Hamiltonian(shape, space, beta=beta, terms=named, order=terms.Order(order), **options)


def heisenberg(shape, beta, components=3, **others):
    return exchange(shape, terms.UnitVectors(components), beta, lambda a, b: -a @ b, **others)


def clock(shape, beta, states=6):
    angle = 2 * np.pi / states
    bond, order = lambda a, b: -jnp.cos(angle * (a - b)), lambda s: jnp.exp(1j * angle * s)
    return exchange(shape, terms.States(range(states)), beta, bond, order)


def potts(shape, beta):
    bond, order = lambda a, b: -(a == b), lambda s: jnp.exp(2j * np.pi * s / 3)
    return exchange(shape, terms.States(range(3)), beta, bond, order)


class Listed(NamedTuple):
    """A term."""

    table: np.ndarray
    sites: list
    weights: list
    strength: float


class Case(NamedTuple):
    model: Hamiltonian
    values: list
    listed: dict
    order: np.ndarray
    """Complex, for each site and state."""

    def records(self, indices):
        """Of `(configurations, flat sites)`."""
        size = indices.shape[1]
        found = {
            name: sum(
                weight * term.table[tuple(indices[:, k] for k in sites)]
                for sites, weight in zip(term.sites, term.weights, strict=True)
            )
            / size
            for name, term in self.listed.items()
        }
        found["energy"] = sum(term.strength * found[name] for name, term in self.listed.items())
        return found | {"abs_magnetization": abs(self.order[range(size), indices].mean(1))}

    def every(self):
        return np.indices((len(self.values),) * len(self.order)).reshape(len(self.order), -1).T

    def exact(self, beta, among=None):
        each = self.records(self.every() if among is None else among)
        logs = -beta * len(self.order) * each["energy"]
        means = {name: softmax(logs) @ values for name, values in each.items()}
        return means, logsumexp(logs) / len(self.order)


def translates(lattice, offsets, cells):
    """By the cell of the first member; None where the group leaves the lattice."""
    for corner in np.ndindex(*lattice.shape[:cells]):
        shift = np.pad(np.subtract(corner, offsets[0][:cells]), (0, len(lattice.shape) - cells))
        points = np.add(offsets, shift)
        points = np.where(lattice.periodic, points % lattice.shape, points)
        is_inside = ((points >= 0) & (points < lattice.shape)).all()
        yield np.ravel_multi_index(points.T, lattice.shape) if is_inside else None


GEOMETRIES = {
    "torus": (Lattice((4, 2)), 3, [(1, 1), (1, -1)], [(0, 0), (1, 0), (1, 1)]),
    "open": (Lattice((3, 3), periodic=False), 3, [(2, 0), (-1, 1)], [(0, 1), (0, 0), (1, 0)]),
    "odd": (Lattice.triangular((3, 3)), 3, [(1, -1)], [(0, 0), (1, 0), (1, 1), (0, 1)]),
    "ring": (Lattice((8,)), 4, [(-1,), (3,)], [(0,), (1,), (3,)]),
    "plane": (Lattice((4, 4), periodic=(True, False)), 2, [(2, 0)], [(0, 0), (0, 1), (1, 0)]),
    "kagome": (
        Lattice.kagome((2, 2)),
        2,
        [(0, 0, (1, 0)), (2, 1, (0, 1))],
        [(0, 0, 1), (0, 0, 0), (1, 0, 2)],
    ),
    "honeycomb": (
        Lattice.honeycomb((2, 2)),
        3,
        [(1, 1, (0, 1))],
        [(0, 0, 0), (0, 0, 1), (1, 0, 0)],
    ),
    "graph": (
        Graph([(k, (k + 1) % 8, 0.5 + k / 8) for k in range(8)] + [(0, 4, -1.0)]),
        3,
        [(1, 0), (2, 6), (7, 3)],
        [(0, 1, 2), (5, 2, 7), (1, 6, 3)],
    ),
}


def random_case(name, seed=0, beta=0.5, kinds=("near", "far", "group", "site")):
    """The pairs keep the reversal of the states' order. Odd seeds have whole numbers."""
    (geometry, q, far, group), random = GEOMETRIES[name], np.random.default_rng(seed)
    values, swap = random.permutation(np.arange(-1, q - 1)).tolist(), np.arange(q)[::-1]
    is_graph, cells = name == "graph", 2 if name in ("kagome", "honeycomb") else len(geometry.shape)
    stated, listed = {}, {}

    def add(label, kind, groups, shape, factors=1.0, **where):
        arity = len(next(sites for sites in groups if sites is not None))
        table = np.zeros(1)
        while not np.ptp(table):
            table = random.normal(size=(q,) * arity)
            table = np.clip(table.round(), -1, 1) if seed % 2 else table
            table = table + table.T if label == "near" else table
            table = table + table[np.ix_(swap, swap)] if arity == 2 else table
        table = table / np.ptp(table)
        is_array = random.random() < 0.5
        coupling = random.normal(0.5, 0.5, shape) if is_array else random.uniform(0.5, 1)
        weights = np.broadcast_to(np.ravel(coupling if is_array else 1.0) * factors, len(groups))
        kept = [k for k, sites in enumerate(groups) if sites is not None]
        stated[label] = kind(
            lambda *s: table[tuple(map(values.index, s))], coupling=coupling, **where
        )
        listed[label] = Listed(
            table, [groups[k] for k in kept], weights[kept], 1 if is_array else coupling
        )

    if "near" in kinds:
        bonds = [None if pair[0] < 0 else pair for pair in geometry.bonds().reshape(-1, 2)]
        add("near", terms.Pair, bonds, geometry.bond_shape, geometry.weights if is_graph else 1.0)
    if "far" in kinds and is_graph:
        add("far", terms.Pair, far, len(far), sites=far)
    elif "far" in kinds:
        is_crystal = cells < len(geometry.shape)
        ends = [[(0, 0, x[0]), (*x[2], x[1])] if is_crystal else [(0,) * cells, x] for x in far]
        groups = list(itertools.chain(*(translates(geometry, one, cells) for one in ends)))
        add("far", terms.Pair, groups, (len(far), *geometry.shape[:cells]), offsets=far)
    if "group" in kinds and is_graph:
        add("group", terms.Group, group, len(group), sites=group)
    elif "group" in kinds:
        groups = list(translates(geometry, group, cells))
        add("group", terms.Group, groups, geometry.shape[:cells], offsets=group)
    if "site" in kinds:
        add("site", terms.Site, [[k] for k in range(geometry.size)], geometry.shape)

    if name in ("torus", "ring"):
        wave = (np.pi / 2, np.pi)[:cells]
        order = terms.Order(lambda s: s, wavevectors=[wave])
        pattern = np.exp(1j * np.indices(geometry.shape).reshape(cells, -1).T @ wave)
    elif is_graph:
        order = terms.Order(lambda s: s, pattern=(pattern := random.normal(size=geometry.size)))
    else:
        order, pattern = terms.Order(lambda s: s), np.ones(geometry.size)
    model = Hamiltonian(geometry, terms.States(values), beta=beta, terms=stated, order=order)
    return Case(model, values, listed, np.outer(pattern, values))
