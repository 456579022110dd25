"""One try at each bond to exchange its values, a group of bonds at a time."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._xla import TRUSTED, apart, lanes, short_scan, written
from jaxmc.lattice.contract.model import Model, graph_of
from jaxmc.lattice.contract.neighbours import (
    FetchedNeighbours,
    GraphNeighbours,
    Neighbours,
    OfChains,
    on_sites,
    take,
)
from jaxmc.lattice.contract.potts import uncounted
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.graph import Graph
from jaxmc.lattice.geometry.rows import ALWAYS_FITS, Rows, all_rows, bond_rows
from jaxmc.lattice.updates.bond_groups import bond_groups, history
from jaxmc.mcmc.parameters import single_beta
from jaxmc.rng import Generator
from jaxmc.rng.xoshiro import uniform_for_chains

Swept = tuple[Array, Array, Array, Generator]
"""The values, the exchanges that were taken and tried, and the next generator."""

_MOST_FETCHED = ALWAYS_FITS  # since a hub has several rows


def sweep(model: Model, held: Array, rng: Generator, values: Array) -> Swept:
    geometry = graph_of(model)
    ends, is_real = bond_groups(geometry)
    may_try, beta = is_real & ~held[ends].any(1), single_beta(model)
    if isinstance(geometry, Graph) and not has_few_neighbours(geometry):
        return _in_place(geometry, model, may_try, rng, values)
    arrays, others = eqx.partition(uncounted(model), eqx.is_array)
    on_it = functools.partial(_by_rows, geometry, others)
    return lanes.chains_last(on_it, (arrays, beta, may_try), (values, rng))


def has_few_neighbours(geometry: Geometry) -> bool:
    """Whether a sweep can fetch each of them by itself."""
    return not isinstance(geometry, Graph) or geometry.degrees().max() <= _MOST_FETCHED


def _bonds_at(geometry: Any, ends: np.ndarray) -> Any:
    """Arrays as `(groups, 2, directions, bonds)`: a graph's `Rows`, or a mask of what is there."""
    if isinstance(geometry, Graph):
        return jax.tree.map(lambda x: x[:, ends].transpose(1, 2, 0, 3), all_rows(geometry))
    present = geometry.present()
    return None if present.all() else present[:, ends].transpose(1, 2, 0, 3)


def _neighbours(
    around: list[Array], bonds: Any, own: Array, sites: Array, spread: Callable[[Array], Array]
) -> Neighbours:
    """A loop that repeated the masks for each chain by itself would not vectorise."""
    repeated, each = functools.partial(apart, jax.vmap(spread)), spread(sites)
    chains = len(each) // len(sites)
    if isinstance(bonds, Rows):
        return FetchedNeighbours.among(around, jax.tree.map(repeated, bonds), own, each, chains)
    present: Any = [True] * len(around) if bonds is None else [*repeated(bonds)]
    seen = OfChains(around, present, own, each)
    seen.chains = chains
    return seen


def _rise(model: Model, seen: Neighbours, new: Array) -> Array:
    environment = model.environment(seen)
    return model.local_energy(new, environment) - model.local_energy(seen.own, environment)


def _verdicts(may_try: Array, ends: Sequence[Array], costs: Array, u: Array) -> Array:
    """For each bond: 0 if it is not tried, 1 if its exchange is refused, and 2 if it is taken."""
    tried = may_try & (ends[0] != ends[1]).reshape(-1, *u.shape).any(0)
    return jnp.where(tried, 1 + (u < jax.nn.sigmoid(-costs)).astype(jnp.uint8), 0)


def _by_rows(geometry: Geometry, others: Model, shared: Any, own: tuple[Array, Generator]) -> Swept:
    """Any further last axes are chains, so that a site is a row, and is looked up once for all."""
    (arrays, beta, may_try), (values, rng) = shared, own
    ends, places, axis = bond_groups(geometry).ends, history(geometry), values.ndim - beta.ndim - 1
    (count, _, width), directions = ends.shape, places.seen.shape[1] // 2 - 1

    def rows(places: Any, log: Array) -> Array:
        return log.at[*[slice(None)] * axis, places].get(**TRUSTED)

    def visit(carry: Any, group: Any) -> Any:
        (log, taken, tried, rng), (start, sites, bonds, looked_up, may_try) = carry, group

        def rises(arrays: Model, seen: list[Array], spread: Callable[[Array], Array]) -> Array:
            def at_end(k: int) -> Array:
                own = jax.tree.map(lambda table: table[k], bonds)
                around = seen[2 + k * directions :][:directions]
                neighbours = _neighbours(around, own, seen[k], sites[k], spread)
                return _rise(eqx.combine(arrays, others), neighbours, seen[1 - k])

            return at_end(0) + at_end(1)

        seen = jnp.unstack(apart(functools.partial(rows, looked_up), log), axis=axis)
        costs = beta[None] * lanes.as_more_sites(rises, arrays, list(seen), beta.ndim)
        u, rng = uniform_for_chains(rng, width, costs.shape[1:])
        verdicts = _verdicts(may_try, seen, costs, u)
        new = [jnp.where(on_sites(verdicts == 2, seen[k]), seen[1 - k], seen[k]) for k in range(2)]
        log = written(log, new, start, axis)
        return log, taken + (verdicts == 2), tried + (verdicts > 0), rng

    room = [(0, ends.size * (k == axis)) for k in range(values.ndim)]
    none = jnp.zeros((width, *values.shape[axis + 1 :]), np.min_scalar_type(count))
    starts = geometry.size + 2 * width * np.arange(count, dtype=np.int32)
    groups = starts, ends, _bonds_at(geometry, ends), places.seen, may_try
    log, *counts, rng = short_scan(visit, (jnp.pad(values, room), none, none, rng), groups)
    taken, tried = (each.sum(0, dtype=jnp.int32) for each in counts)
    return apart(functools.partial(rows, places.last), log), taken, tried, rng


def _in_place(graph: Graph, model: Model, may_try: Array, rng: Generator, values: Array) -> Swept:
    """Far slower, but its program does not grow with the number of neighbours."""
    ends, is_real = bond_groups(graph)

    def visit(carry: tuple[Array, Generator], group: Any) -> tuple[Any, Any]:
        (values, rng), ((first, second), tables, may_try) = carry, group
        a, b = take(values, first), take(values, second)
        rise = _rise(model, GraphNeighbours.of(values, tables[0], a, first), b)
        halfway = values.at[..., first].set(b)
        rise += _rise(model, GraphNeighbours.of(halfway, tables[1], b, second), a)
        u, rng = rng.uniform(rise.shape)
        verdicts = _verdicts(may_try, (a, b), single_beta(model) * rise, u)
        for sites, new in ((first, b), (second, a)):
            changed = jnp.where(verdicts == 2, sites, graph.size)
            values = values.at[..., changed].set(new, mode="drop")
        return (values, rng), [x.sum(dtype=jnp.int32) for x in (verdicts == 2, verdicts > 0)]

    tables = [bond_rows(graph, sites, is_real) for sites in ends.swapaxes(0, 1)]
    (values, rng), (taken, tried) = lax.scan(visit, (values, rng), (ends, tables, may_try))
    return values, taken.sum(), tried.sum(), rng
