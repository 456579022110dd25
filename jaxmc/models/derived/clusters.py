"""Clusters from a Hamiltonian's reflections.

A pair that the reflections keep gives bonds. A site's term that they change enters by an acceptance
step. Any other term pins its members with the chance `1 - exp(-beta (most - energy))`, where `most`
is the highest energy that reflecting some of them can give it. Unpinned, it then weighs the same
whichever clusters move (Edwards and Sokal, Phys. Rev. D 38, 2009 (1988)).
"""

import functools
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.lattice import Embedding, Graph, Neighbours
from jaxmc.lattice.algebra.vectors import add
from jaxmc.lattice.contract.neighbours import on_sites
from jaxmc.lattice.geometry.shells import Shells
from jaxmc.lattice.terms import reflections
from jaxmc.lattice.terms.sums import Around
from jaxmc.lattice.terms.term import Term
from jaxmc.models.derived.system import System
from jaxmc.rng import Generator

_MOST_PINNED = 6  # members of a group, each of which doubles the work


def why_none(system: System) -> str | None:
    if system.is_long_ranged:
        return "dipoles join all sites, so that no cluster can move alone: use HeatBath"
    if not any(term.arity == 2 for term in system.terms):
        return "clusters grow along the bonds of a Pair, and this Hamiltonian has none"
    if system.family() is None:
        return "no reflection was found that keeps a Pair as it is: give one as `reflection`"
    wide = (term.recorded_as for term in system.terms if term.arity > _MOST_PINNED)
    return next((f"the term {x!r} has more than {_MOST_PINNED} members" for x in wide), None)


def role(system: System, term: Term) -> str:
    """One of "bond", "site", "pin" and "none"."""
    is_kept = term.arity <= 2 and reflections.keeps(system.family(), term.form)
    if term.arity == 1:
        return "none" if is_kept else "site"
    return "bond" if is_kept else "pin"


def having(system: System, *roles: str) -> list[Term]:
    return [term for term in system.terms if role(system, term) in roles]


def joins_by_products(system: System) -> bool:
    term, *others = (term for term in system.terms if term.arity > 1)
    is_plain = not others and not term.is_weighted and term.where.occupied is None
    is_plain &= not isinstance(system.graph, Shells)  # which may join two sites twice
    return is_plain and reflections.has_product_costs(system.family(), term.form)


def embedding(system: System, rng: Generator) -> tuple[Embedding, Generator]:
    family, layout = system.family(), system.layout
    assert family is not None
    mirror, rng = family.draw(rng)

    def cost(k: int, here: Array, ahead: Array) -> Array:
        terms, (a, b) = having(system.of_sample(here), "bond"), map(layout.spins_in, (here, ahead))
        each = _on_edges if isinstance(system.graph, Graph) else functools.partial(_along, k)
        found = (term.strength * x for term in terms for x in each(system, term, mirror, a, b))
        return add([jnp.zeros(a.shape[-1:]), *found])

    def move(values: Array, numbers: Array) -> Array:
        spins = layout.spins_in(values)
        moved = jnp.where(on_sites(numbers == 1, spins), mirror(spins), spins)
        return layout.like(moved.astype(spins.dtype), values)

    return Embedding(cost, move, is_ergodic=family.is_ergodic), rng


def _rise(term: Term, mirror: Any, first: Array, second: Array) -> Array:
    if product := getattr(term.form, "as_dot_product", None):
        parts = zip(*map(term.form.space.parts, (mirror(first) - first, second)), strict=True)  # type: ignore[union-attr]
        return product[0] * add(a * b for a, b in parts)
    return term.form(mirror(first), second) - term.form(first, second)


def _along(k: int, system: System, term: Term, mirror: Any, here: Array, ahead: Array) -> list[Any]:
    if joins_by_products(system):  # the one term then lies on every bond, alike from both ends
        return [_rise(term, mirror, here, ahead)]
    graph: Any = system.graph
    around, found = Around(graph, Neighbours([], [], here, np.arange(graph.size))), []
    for slot, offsets, mask, factor in around.across(term.where, term.weights()):
        if offsets[1 - slot] == graph.stencil[k]:
            rise = _rise(term, mirror, *(here, ahead)[:: 1 - 2 * slot])
            rise = rise if factor is None else factor * rise
            found.append(rise if mask is True else jnp.where(mask, rise, 0))
    return found


def _on_edges(system: System, term: Term, mirror: Any, here: Array, ahead: Array) -> list[Array]:
    if (
        term.where.is_native
        and term.where.listed is not None
        and term.where.exists.size == here.shape[-1]
    ):
        return [term.weighted(_rise(term, mirror, here, ahead))]
    edges, (first, second) = system.graph.bonds(), term.where.members.reshape(2, -1)
    keys = np.sort(edges).astype(np.int64) @ [system.graph.size, 1]
    own = np.sort([first, second], 0).T.astype(np.int64) @ [system.graph.size, 1]
    index = np.argsort(keys)[np.searchsorted(np.sort(keys), own) % len(keys)]
    a, b = here[..., index], ahead[..., index]
    is_forward = on_sites(edges[index, 0] == first, a)
    rise = _rise(term, mirror, jnp.where(is_forward, a, b), jnp.where(is_forward, b, a))
    return [jnp.zeros(len(edges)).at[index].add(term.weighted(rise))]


def site_rises(system: System, values: Array, moved: Array) -> Array:
    old, new = map(system.layout.spins_in, (values, moved))
    terms = having(system.of_sample(values), "site")
    rises = (x.strength * x.weighted(x.form(new) - x.form(old)) for x in terms)
    return add([jnp.zeros(old.shape[-1:]), *rises])


def pins(
    system: System, beta: Array, rng: Generator, values: Array, moved: Array
) -> tuple[Array | None, Generator]:
    old, new = map(system.layout.spins_in, (values, moved))
    found = None
    for term in having(system.of_sample(values), "pin"):
        choices = itertools.product(*zip(term.members(old), term.members(new), strict=True))
        energies = [term.strength * term.weighted(term.form(*members)) for members in choices]
        u, rng = rng.uniform(energies[0].shape)
        holds = u > jnp.exp(-beta * (functools.reduce(jnp.maximum, energies) - energies[0]))
        found = jnp.zeros(old.shape[-1:], bool) if found is None else found
        for sites in term.where.members:
            found = found.at[sites.ravel()].max(holds)
    return found, rng
