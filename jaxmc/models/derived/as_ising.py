"""A Hamiltonian of two states and one kind of pair is an Ising model, and takes its sweeps."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.lattice import Graph, Lattice
from jaxmc.lattice.contract.hints import Packing, Weights
from jaxmc.lattice.terms.spaces import States
from jaxmc.lattice.terms.term import Term
from jaxmc.models.derived import measuring
from jaxmc.models.derived.system import System


class _Bond(NamedTuple):
    """`constant + lean (s + s') + product s s'`, for the stored values ±1."""

    term: Term
    constant: float
    lean: float
    product: float


def _bond_of(system: System) -> _Bond | None:
    space, joining = system.space, [term for term in system.terms if term.arity > 1]
    if not isinstance(space, States) or len(space) > 2 or system.sample is not None:
        return None
    if [term.arity for term in joining] != [2] or joining[0].where.occupied is not None:
        return None
    entries, signs = joining[0].form.entries, space.codes  # type: ignore[union-attr]
    if not all(term.form.is_known for term in system.terms) or entries[0, 1] != entries[1, 0]:
        return None
    return _Bond(
        joining[0], entries.mean(), entries.sum(1) @ signs / 4, signs @ entries @ signs / 4
    )


def _fields(system: System) -> list[tuple[Term, Any]]:
    """The terms of single sites that tell the two states apart, each with its field."""
    codes = system.space.codes  # type: ignore[attr-defined]
    each = [(x, -float(x.form.entries @ codes) / 2) for x in system.terms if x.arity == 1]  # type: ignore[union-attr]
    return [(term, term.strength * field) for term, field in each if field]


def packing(system: System) -> Packing | None:
    bond, graph = _bond_of(system), system.graph
    if bond is None or not isinstance(graph, Lattice) or not bond.product:
        return None
    term, sites = bond.term, [x for x in system.terms if x.arity == 1]
    if not all(map(measuring.is_uniform_site, sites)):
        return None
    fields, weights = [field for _, field in _fields(system)], term.weights()
    if bond.lean:
        if weights is not None or np.ptp(degrees := graph.degrees()):
            return None
        fields.append(-bond.lean * term.strength * int(degrees[0]))
    if weights is not None and (bond.constant or not term.where.is_native):
        return None
    with jax.ensure_compile_time_eval():  # the storage must see the couplings, if they are known
        weights = None if weights is None else term.weights().reshape(graph.bond_shape)  # type: ignore[union-attr]
        coupling = -bond.product * term.strength * (1 if weights is None else weights)
    measure = functools.partial(_records, system, bond)
    field = jnp.asarray(sum(fields), float) if fields else None
    return Packing(field, measure, jnp.asarray(coupling, float), True, weights)


def _records(system: System, bond: _Bond, spins: Array, products: Array) -> dict[str, Array]:
    size, bonds = system.graph.size, int(bond.term.where.exists.sum())
    second = [((size + spins * int(system.space.codes[1])) // 2).astype(float)]  # type: ignore[attr-defined]
    totals = {
        x.name: measuring.from_counts(system, x.form, second) for x in system.terms if x.arity == 1
    }
    totals[bond.term.name] = bond.product * products.astype(float) + bond.constant * bonds
    if bond.lean:
        totals[bond.term.name] += bond.lean * 2 * bonds / size * spins.astype(float)
    forms = order.forms if (order := measuring.uniform_order(system)) else ()
    return measuring.records(
        system, totals, [measuring.from_counts(system, x, second) for x in forms]
    )


def on_a_graph(system: System) -> Weights | None:
    bond, graph = _bond_of(system), system.graph
    if bond is None or not isinstance(graph, Graph):
        return None
    weights = bond.term.weights()
    each = bond.term.strength * (jnp.ones(graph.bond_shape) if weights is None else weights[0])
    field = jnp.zeros(graph.size).at[graph.bonds()].add(-bond.lean * each[:, None])
    for term, strength in _fields(system):
        field += term.weighted(jnp.full(graph.size, strength))
    return Weights(-bond.product * each, field)
