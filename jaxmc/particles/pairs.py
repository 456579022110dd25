"""The loops over pairs. Each is written for one box, and runs with boxes in vector lanes.

All boxes take the same row at once, so nothing is gathered. A row's terms are stored before they
are summed, since fused into the sum they would not vectorise.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmc._xla import for_cpu, side_by_side
from jaxmc.particles.box import EMPTY, TURN
from jaxmc.particles.potentials import Kinds, Potential, is_soft, pair_energy, soft_energy


class Rows(NamedTuple):
    """Some particles, along the first axis."""

    places: tuple[Array, ...]
    """An array for each axis of the box."""
    species: Array | None
    """None if there is one, and no slot is empty."""

    @property
    def size(self) -> int:
        return len(self.places[0])


class Field(eqx.Module):
    """A potential in a box of some size."""

    potential: Potential
    scale: Array
    """From a squared difference of places along the first side to a squared length."""
    aspect: tuple[float, ...] = eqx.field(static=True)

    def __init__(self, potential: Potential, length: Array, aspect: tuple[float, ...]) -> None:
        self.potential, self.scale, self.aspect = potential, (length / TURN) ** 2, aspect

    def squared(self, first: Sequence[Array], second: Sequence[Array]) -> Array:
        """The distance to the nearest image."""
        gaps = ((a - b).astype(self.scale.dtype) for a, b in zip(first, second, strict=True))
        terms = (x * x if side == 1 else x * x * side**2 for x, side in zip(gaps, self.aspect))  # noqa: B905
        return functools.reduce(jnp.add, terms) * self.scale


Terms = Callable[[Field, Any, Array, Kinds], Sequence[Array]]
"""From a field, a box's own numbers, and the squared distances and the species of pairs."""


def _slice(tree: Any, start: Array, size: int = 1) -> Any:
    one = functools.partial(lax.dynamic_slice_in_dim, allow_negative_indices=False)
    return jax.tree.map(lambda x: one(x, start, size), tree)


def _put(array: Array, row: Array, index: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(array, row, index, 0, allow_negative_indices=False)


def _kinds(one: Rows, others: Rows) -> Kinds:
    return None if others.species is None else (one.species, others.species)


def _indices(rows: Rows) -> Array:
    return lax.broadcasted_iota(jnp.int32, rows.places[0].shape, 0)


def _masked(terms: Array, others: Rows, counts: Any) -> Array:
    if others.species is not None:
        counts &= others.species != EMPTY
    return jnp.where(counts, terms, 0)


def _total(terms: Array, others: Rows, counts: Any = True) -> Array:
    return lax.optimization_barrier(_masked(terms, others, counts)).sum(0, keepdims=True)


def _energy_of(field: Field, one: Rows, others: Rows, counts: Any = True) -> Array:
    squared = field.squared(others.places, one.places)
    return _total(pair_energy(field.potential, squared, _kinds(one, others)), others, counts)


def displaced(
    field: Field, rows: Rows, goals: tuple[Array, ...], budgets: Array
) -> tuple[Array, ...]:
    """The places of the first rows, after each in turn has tried its goal.

    It moves if that raises the energy by less than its budget.
    """
    return side_by_side(_displaced, (field, rows, goals, budgets), rows.size)


def _displaced(given: tuple[Field, Rows, tuple[Array, ...], Array]) -> tuple[Array, ...]:
    field, rows, goals, budgets = given

    def turn(index: Array, places: tuple[Array, ...]) -> tuple[Array, ...]:
        one, goal = lax.optimization_barrier(_slice((rows, goals), index))
        kinds = _kinds(one, rows)
        terms = pair_energy(field.potential, field.squared(places, goal), kinds)
        if is_soft(field.potential):
            terms -= soft_energy(field.potential, field.squared(places, one.places), kinds)
        is_taken = _total(terms, rows, _indices(rows) != index) < _slice(budgets, index)
        kept = (jnp.where(is_taken, *pair) for pair in zip(goal, one.places, strict=True))
        return tuple(_put(x, row, index) for x, row in zip(places, kept, strict=True))

    return tuple(x[: len(budgets)] for x in lax.fori_loop(0, len(budgets), turn, rows.places))


def probed(field: Field, rows: Rows, probes: Rows) -> Array:
    """The energy that each probe would have, alone among the rows."""
    return side_by_side(_probed, (field, rows, probes), rows.size)


def _probed(given: tuple[Field, Rows, Rows]) -> Array:
    field, rows, probes = given
    return lax.map(lambda one: _energy_of(field, one, rows)[0], probes)


class Toggles(NamedTuple):
    """What it takes to fill or empty each of the first slots."""

    guests: Array
    """The species of each, were it filled."""
    budgets: Array
    """A toggle is taken if the log of its ratio is above minus this."""
    beta: Array
    gains: Array
    """The log ratio of an insertion that costs no energy, for each number of other particles."""
    tails: Array | None
    """`(species, species)`: the energy of the tail for each ordered pair of particles."""


def toggled(field: Field, rows: Rows, toggles: Toggles) -> tuple[Array, Array]:
    """The species of all slots after the toggles, and the log ratio of each."""
    return side_by_side(_toggled, (field, rows, toggles), rows.size)


def _toggled(given: tuple[Field, Rows, Toggles]) -> tuple[Array, Array]:
    field, rows, (guests, budgets, beta, gains, tails) = given
    assert rows.species is not None
    labels = jnp.arange(len(field.potential.cutoff))[:, None]
    lane = jnp.arange(guests.shape[-1])

    def turn(carry: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], Array]:
        species, counts = carry
        one, guest = lax.optimization_barrier(_slice((rows, guests), index))
        others = Rows(rows.places, species)
        energy = _energy_of(field, Rows(one.places, guest), others, _indices(rows) != index)
        was_there, is_own = one.species != EMPTY, labels == guest
        counts -= was_there & is_own
        if tails is not None:
            energy += (is_own[:, None] * tails * (2 * counts + is_own)).sum((0, 1))
        gain = gains.at[counts.sum(0), lane].get(mode="promise_in_bounds")
        ratio = jnp.where(was_there, -1, 1) * (gain - beta * energy)
        is_there = was_there ^ (ratio > -_slice(budgets, index))
        species = _put(species, jnp.where(is_there, guest, EMPTY), index)
        return (species, counts + (is_there & is_own)), ratio[0]

    counts = (rows.species == labels[:, None]).sum(1, jnp.int32)
    (species, _), ratios = lax.scan(turn, (rows.species, counts), jnp.arange(len(guests)))
    return species, ratios


def summed(terms: Terms, field: Field, own: Any, rows: Rows) -> Array:
    """Each of the terms, over all pairs: every row with the half of the ring that follows it."""
    count, half = rows.size, max(rows.size // 2, 1)
    ring = jax.tree.map(lambda x: jnp.concatenate([x, x[:half]]), rows)
    # The pairs across an even ring would come twice.
    widths = (count - 1) // 2 + (jnp.arange(count) < count // 2 * (1 - count % 2))
    return summed_ahead(terms, field, own, ring, widths.astype(jnp.int32), half)


def summed_ahead(
    terms: Terms, field: Field, own: Any, rows: Rows, widths: Array, widest: int
) -> Array:
    """Over the pairs of each of the first rows with as many that follow it as its width says."""
    function = functools.partial(_summed_ahead, terms, widest)
    return side_by_side(function, (field, own, rows, widths), 2 * widest)


def _summed_ahead(terms: Terms, widest: int, given: tuple[Field, Any, Rows, Array]) -> Array:
    field, own, rows, widths = given

    def of_row(index: Array) -> list[Array]:
        one, width = lax.optimization_barrier(_slice((rows, widths), index))
        others = _slice(rows, index + 1, widest)
        squared = field.squared(others.places, one.places)
        counts = _indices(others) < width
        if rows.species is not None:
            counts &= one.species != EMPTY
        found = terms(field, own, squared, _kinds(one, others))
        return [_total(term, others, counts)[0] for term in found]

    def turn(index: Array, totals: list[Array]) -> list[Array]:
        return list(map(jnp.add, totals, of_row(index)))

    # A GPU's host would have to wait for a length that is not known.
    last = (jnp.arange(1, len(widths) + 1) * widths.any(1)).max() if for_cpu() else len(widths)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_row, 0))
    return jnp.stack(lax.fori_loop(0, last, turn, zeros))
