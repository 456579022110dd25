"""A Hamiltonian's records: the total of each term, the energy, and the order parameter.

Sums of few states are taken in integers wherever they can be, which is exact and faster.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._xla import fused_sums, lanes, site_total
from jaxmc.lattice.algebra.vectors import add, dot
from jaxmc.lattice.contract.hints import Snapshot
from jaxmc.lattice.terms import bilinear
from jaxmc.lattice.terms.order import OrderParameter
from jaxmc.lattice.terms.spaces import States
from jaxmc.lattice.terms.sums import Piece
from jaxmc.lattice.terms.tables import LARGEST_ENTRY, MOST_SELECTS
from jaxmc.lattice.terms.term import Term, whole_totals
from jaxmc.models.derived import local
from jaxmc.models.derived.system import System


def measure(system: System, view: Snapshot) -> dict[str, Array]:
    """Without an order that is modulated."""
    parts = [values for values, _ in view.parts()]
    own, spins = system.of_sample(parts[0]), list(map(system.layout.spins_in, parts))
    space, order = system.space, uniform_order(system)
    is_counted = isinstance(space, States) and len(space) <= MOST_SELECTS
    by_counts = [term for term in own.terms if is_counted and is_uniform_site(term)]
    own, on_shells = _summed_on_shells(own, spins[0])
    done = {*on_shells, *(term.name for term in by_counts)}
    pieces = _pieces(system, [term for term in own.terms if term.name not in done], view)
    codes = space.codes[1:] if is_counted and (by_counts or order) else []  # type: ignore[attr-defined]
    counts = [add((x == code).astype(jnp.int32) for x in spins) for code in codes]
    sums = iter(_sums([x for each in pieces.values() for _, x in each] + counts))
    totals = {name: add(factor * next(sums) for factor, _ in x) for name, x in pieces.items()}
    counts, totals = list(sums), totals | on_shells
    totals |= {term.name: from_counts(system, term.form, counts) for term in by_counts}
    if order is None:
        return records(own, totals)
    if is_counted:
        return records(own, totals, [from_counts(system, form, counts) for form in order.forms])
    if space.shape and order.is_the_value(space.width):
        return records(own, totals, list(site_total(spins)))
    return records(own, totals, _sums([add(map(form, spins)) for form in order.forms]))


def _summed_on_shells(system: System, values: Array) -> tuple[System, dict[str, Array]]:
    """The bilinear parts of a term take one pass together, and their first then stands for all."""
    kept = [x for x in system.terms if not bilinear.is_summed(x, system.graph)]
    summed, totals = (x for x in system.terms if bilinear.is_summed(x, system.graph)), {}
    for _, group in itertools.groupby(summed, lambda term: term.recorded_as):
        first, *_ = parts = list(group)
        shares = [1.0 if x.share is None else x.share for x in parts]
        totals[first.name] = bilinear.total(system.graph, parts, shares, values)
        kept.append(dataclasses.replace(first, share=None if first.share is None else jnp.ones(())))
    return dataclasses.replace(system, terms=tuple(kept)), totals


def uniform_order(system: System) -> OrderParameter | None:
    return system.order if system.order and system.order.modes is None else None


def is_uniform_site(term: Term) -> bool:
    return term.arity == 1 and not term.is_weighted and term.where.occupied is None


def from_counts(system: System, table: Any, counts: Sequence[Array]) -> Array:
    """The total of a function of one state, from how many sites hold each but the first."""
    first = system.graph.size - add(counts)
    return add(table.entries[k] * count for k, count in enumerate([first, *counts]))


def records(
    system: System, totals: dict[str, Array], order: Sequence[Array] = ()
) -> dict[str, Array]:
    each = {x.name: jnp.asarray(totals[x.name], float) / system.graph.size for x in system.terms}
    energy = add(term.strength * each[term.name] for term in system.terms)
    return {"energy": energy, **whole_totals(system.terms, each), **_of_order(system, order)}


def _of_order(system: System, sums: Sequence[Array]) -> dict[str, Array]:
    if not sums:
        return {}
    m = [jnp.asarray(one, float) / system.graph.size for one in sums]
    if len(m) == 1:
        return {"magnetization": m[0], "abs_magnetization": jnp.abs(m[0])}
    return {"abs_magnetization": jnp.sqrt(add(one * one for one in m))}


def modulated_order(system: System, view: Snapshot) -> dict[str, Array]:
    order = system.order
    if order is None or order.modes is None:
        return {}
    parts = [(order.vectors(system.layout.spins_in(x)), sites) for x, sites in view.parts()]
    if not isinstance(system.space, States):
        return _of_order(system, list(projections(order.modes, parts).ravel()))
    modes = order.modes.astype(parts[0][0].dtype)
    each = [
        add(vectors[k] * mode[sites] for vectors, sites in parts)
        for mode in modes
        for k in range(len(order.forms))
    ]
    return _of_order(system, _sums(each))


def projections(modes: np.ndarray, parts: Sequence[tuple[Array, np.ndarray]]) -> Array:
    """`Σ mode vector`, as `(modes, components)`, from the vectors at each part's sites."""

    def of_part(sites: np.ndarray, _: None, vectors: Array) -> Array:
        return jnp.tensordot(modes[:, sites].astype(vectors.dtype), vectors, 1)

    return add(lanes.chains_last(functools.partial(of_part, at), None, x.T) for x, at in parts)


def _pieces(system: System, terms: Sequence[Term], view: Snapshot) -> dict[str, list[Piece]]:
    """For each term, arrays whose sums over their last axis make its total."""
    parts = [system.layout.spins_in(values) for values, _ in view.parts()]
    arounds, found = [system.around(seen) for seen in view.neighbours()], {}
    if not arounds:
        return {x.name: [(1.0, x.each(parts[0]))] for x in terms}
    for term in terms:
        if len(parts) == 2 and term.arity == 2:  # each bond has one end on either colour
            found[term.name] = _around(term, arounds[1])
        else:
            each = [_around(term, around._replace(is_anchored=True)) for around in arounds]
            found[term.name] = [(x[0][0], add(y for _, y in x)) for x in zip(*each, strict=True)]
        if 2 * LARGEST_ENTRY * term.where.exists.size >= 2**31:
            found[term.name] = [(factor, x.astype(float)) for factor, x in found[term.name]]
    return found


def _around(term: Term, around: Any) -> list[Piece]:
    own, product = around.neighbours.own, getattr(term.form, "as_dot_product", None)
    if product and not product[1] and own.ndim > 1:
        return [(product[0], dot(own, local.partners(term, around)))]
    return term.form.pieces(term.around(around, own))


def _sums(arrays: Sequence[Array]) -> list[Array]:
    """As floats. Integers of one shape share a loop."""
    whole = [k for k, x in enumerate(arrays) if np.issubdtype(x.dtype, np.integer)]
    whole = [k for k in whole if arrays[k].shape == arrays[whole[0]].shape]
    fused = (
        dict(zip(whole, fused_sums([arrays[k] for k in whole]), strict=True)) if whole[1:] else {}
    )
    return [(fused[k] if k in fused else x.sum(-1)).astype(float) for k, x in enumerate(arrays)]
