"""The loops over pairs. Each is written for one box, and runs with boxes in vector lanes.

All boxes take the same row at once, so nothing is gathered. A row's terms are stored before they
are summed, since fused into the sum they would not vectorise.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmc._xla import for_cpu, side_by_side
from jaxmc.particles.box import EMPTY
from jaxmc.particles.field import Field, Kinds, picked

SUMMED_ROWS = 2
"""What a row of `summed_ahead` takes of the cache, with its totals, in rows of a sweep."""

_SPARSENESS = 8
_FEWEST_ROWS, _MOST_FOLDS = 33, 4  # XLA fuses a sum of fewer rows with its terms


class Rows(NamedTuple):
    """Some particles, along the first axis."""

    places: tuple[Array, ...]
    """An array for each axis of the box."""
    species: Array | None
    """None if there is one, and no slot is empty."""

    @property
    def size(self) -> int:
        return len(self.places[0])


Terms = Callable[[Field, Any, Array, Kinds], tuple[list[Array], list[Array]]]
"""From a field, a box's own numbers, and the squared distances and the species of pairs.

It gives the terms to sum, and those for whose sums a rough estimate from a few rows will do.
"""


def _slice(tree: Any, start: Array, size: int = 1) -> Any:
    one = functools.partial(lax.dynamic_slice_in_dim, allow_negative_indices=False)
    return jax.tree.map(lambda x: one(x, start, size), tree)


def _put(array: Array, row: Array, index: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(array, row, index, 0, allow_negative_indices=False)


def _kinds(one: Rows, others: Rows) -> Kinds:
    return None if others.species is None else (one.species, others.species)


def _indices(rows: Rows) -> Array:
    return lax.broadcasted_iota(jnp.int32, rows.places[0].shape, 0)


def _counted(others: Rows, counts: Any) -> Any:
    return counts if others.species is None else counts & (others.species != EMPTY)


def _energy_of(
    field: Field, one: Rows, rows: Rows, own: Array, before: Rows | None = None
) -> Array:
    """Of `one` with all rows but its `own`, less any energy that it had `before`."""
    if field.formula is None:
        terms = jnp.where(_overlaps(field, one, rows, own), jnp.inf, 0)
    else:
        kinds = _kinds(one, rows)
        terms = field.energy(field.squared(rows.places, one.places), kinds)
        if before:
            terms -= field.soft(field.squared(rows.places, before.places), kinds)[0]
        terms = jnp.where(_counted(rows, _indices(rows) != own), terms, 0)
    return lax.optimization_barrier(terms).sum(0, keepdims=True)


def _overlaps(field: Field, one: Rows, rows: Rows, own: Array) -> Array:
    """Folded, since storing a row would cost more than this little arithmetic."""
    folds = min(max(rows.size // _FEWEST_ROWS, 1), _MOST_FOLDS)
    core: Any = field.core
    size, found = -(-rows.size // folds), jnp.array(False)
    for fold in range(folds):
        # XLA would copy a slice whose start it knows.
        start = min(fold * size, rows.size - size) + (own >> 30)
        part = _slice(rows, start, size)
        is_near = field.squared(part.places, one.places) < picked(core, _kinds(one, part))
        found |= _counted(part, is_near & (_indices(part) != own - start))
    return found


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
        one, goal, budget = _slice((rows, goals, budgets), index)
        others = Rows(places, rows.species)
        is_taken = _energy_of(field, Rows(goal, one.species), others, index, one) < budget
        kept = (jnp.where(is_taken, *pair) for pair in zip(goal, one.places, strict=True))
        return tuple(_put(x, row, index) for x, row in zip(places, kept, strict=True))

    return tuple(x[: len(budgets)] for x in lax.fori_loop(0, len(budgets), turn, rows.places))


def probed(field: Field, rows: Rows, probes: Rows) -> Array:
    """The energy that each probe would have, alone among the rows."""
    return side_by_side(_probed, (field, rows, probes), rows.size)


def _probed(given: tuple[Field, Rows, Rows]) -> Array:
    field, rows, probes = given
    beyond = rows.size + jnp.arange(probes.size, dtype=jnp.int32)
    return lax.map(lambda x: _energy_of(field, x[0], rows, x[1])[0], (probes, beyond))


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
    labels = jnp.arange(field.species)[:, None]
    lane = jnp.arange(guests.shape[-1])

    def turn(carry: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], Array]:
        species, counts = carry
        one, guest = _slice((rows, guests), index)
        others = Rows(rows.places, species)
        energy = _energy_of(field, Rows(one.places, guest), others, index)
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
    return side_by_side(function, (field, own, rows, widths), SUMMED_ROWS * widest)


def _summed_ahead(terms: Terms, widest: int, given: tuple[Field, Any, Rows, Array]) -> Array:
    field, own, rows, widths = given

    def of_row(part: int, index: Array) -> list[Array]:
        one, width = _slice((rows, widths), index)
        others = _slice(rows, index + 1, widest)
        squared, counts = field.squared(others.places, one.places), _indices(others) < width
        found = terms(field, own, squared, _kinds(one, others))[part]
        return [jnp.where(_counted(others, counts), term, 0) for term in found]

    def sums(part: int, stride: int) -> list[Array]:
        def turn(k: Array, totals: list[Array]) -> list[Array]:
            for j in range(at_once):
                row = of_row(part, (at_once * k + j) * stride + stride // 2)
                totals = list(map(jnp.add, totals, row))
            return totals

        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: of_row(part, jnp.int32(0))))
        found = lax.fori_loop(0, -((stride // 2 - last) // (at_once * stride)), turn, zeros)
        return [stride * total.sum(0) for total in found]

    # Cheap terms take two rows at a time, so that the totals pass through the cache half as often.
    at_once = 1 if field.formula else 2
    if rows.species is not None:
        widths *= rows.species[: len(widths)] != EMPTY
    # A GPU's host would have to wait for a length that is not known.
    last = (jnp.arange(1, len(widths) + 1) * widths.any(1)).max() if for_cpu() else len(widths)
    widths = jnp.pad(widths, ((0, 2 * _SPARSENESS), (0, 0)))
    return jnp.stack(sums(0, 1) + sums(1, _SPARSENESS))
