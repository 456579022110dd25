"""Pairs `s · K s'` on many shells, summed together: a neighbour is then looked up once for all."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._xla import TRUSTED, lanes
from jaxmc.lattice.algebra.vectors import add
from jaxmc.lattice.contract.neighbours import GraphNeighbours
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.rows import Rows, forward_rows
from jaxmc.lattice.geometry.shells import Shells
from jaxmc.lattice.terms.placing import bonds_of
from jaxmc.lattice.terms.term import Term

# Neighbours in one turn of a loop. With several times as many, XLA no longer vectorises it.
_WITH_NUMBERS, _WITH_MATRICES = 10, 4


def is_summed(term: Term, graph: Geometry) -> bool:
    """Whether it is such a pair, with one coupling for each class of bonds."""
    is_bilinear = getattr(term.form, "as_matrix", None) is not None
    return isinstance(graph, Shells) and is_bilinear and term.where.is_by_class(term.coupling)


def field(graph: Any, terms: Sequence[Term], neighbours: Any) -> Array:
    """Minus the slope of their energy in each spin."""
    assert isinstance(neighbours, GraphNeighbours)
    couplings = _couplings(graph, terms, [-term.strength for term in terms])
    found = _pulls(couplings, neighbours.rows, neighbours.state, len(neighbours.sites))
    return lanes.chains_first(found)


def total(graph: Any, terms: Sequence[Term], factors: Sequence[Any], values: Array) -> Array:
    """The sum of each one's total times its factor, from the values of all sites in order."""
    pulls = _pulls(_couplings(graph, terms, factors), forward_rows(graph), values, graph.size)

    def summed(_: None, arrays: tuple[Array, Array]) -> Array:
        return jnp.tensordot(jnp.ones(graph.size), add((arrays[0] * arrays[1]).swapaxes(0, 1)), 1)

    return lanes.chains_last(summed, None, (values.T, pulls.T))


def _couplings(graph: Shells, terms: Sequence[Term], factors: Sequence[Any]) -> Array:
    """For each of the `Rows.kinds`: a matrix, or a number if all are multiples of the identity."""
    are_numbers, each = all(term.form.as_dot_product for term in terms), []  # type: ignore[union-attr]
    for term, factor in zip(terms, factors, strict=True):
        entries, matrices = _on_kinds(graph, term.where, term.form)
        own = matrices[:, 0, 0] if are_numbers else matrices
        weights = term.coupling[entries] if term.coupling.ndim else jnp.ones(len(entries))
        each.append(factor * jnp.expand_dims(weights, range(1, own.ndim)) * own)
    return add(each)


@functools.lru_cache(maxsize=64)
def _on_kinds(graph: Shells, where: Any, form: Any) -> tuple[np.ndarray, np.ndarray]:
    """Which entry of a term's coupling each takes, and the matrix that this multiplies."""
    count, matrix = 2 * len(graph.classes) + 1, form.as_matrix
    entries, matrices = np.zeros(count, np.int32), np.zeros((count, *matrix.shape))
    for k, motif in enumerate(where.motifs):
        for bond in bonds_of(graph.lattice, motif):
            number, is_reversed = graph.class_of(bond)
            ends = [2 * number + is_reversed, 2 * number + 1 - is_reversed]
            entries[ends], matrices[ends] = where.entry_of(k, bond[0]), (matrix, matrix.T)
    return entries, matrices


def _pulls(couplings: Array, rows: Rows, state: Array, count: int) -> Array:
    """`Σ K s'` along the rows of that many sites."""
    at_once = _WITH_NUMBERS if couplings.ndim == 1 else _WITH_MATRICES
    turns = -(-len(rows.neighbours) // at_once)
    at_once, rank = -(-len(rows.neighbours) // turns), couplings.ndim

    def in_turns(table: Any, spare: int) -> Array:
        padding = (0, turns * at_once - len(table)), (0, 0)
        return jnp.pad(table, padding, constant_values=spare).reshape(turns, at_once, -1)

    def summed(shared: Any, spins: Array) -> Array:
        couplings, *tables = shared
        neighbours, kinds = (x.reshape(x.shape[:3]) for x in tables)  # which are no chain's own
        weights = couplings.at[kinds].get(**TRUSTED)

        def along(weight: Array, slots: Array) -> Array:
            seen = spins.at[slots].get(**TRUSTED)
            if rank == 1:
                return weight[:, None] * seen
            return add(weight[:, :, k] * seen[:, k, None] for k in range(seen.shape[1]))

        def turn(sums: Array, own: tuple[Array, Array]) -> tuple[Array, None]:
            return sums + add(map(along, *own)), None

        none = jnp.zeros((neighbours.shape[2], *spins.shape[1:]), spins.dtype)
        return lax.scan(turn, none, (weights, neighbours))[0]

    tables = in_turns(rows.neighbours, 0), in_turns(rows.kinds, len(couplings) - 1)
    sums = lanes.chains_last(summed, (couplings, *tables), state.T)
    return (sums if rows.owners is None else jax.ops.segment_sum(sums, rows.owners, count, True)).T
