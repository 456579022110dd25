"""What is recorded of a box, from one pass over its pairs and a few test particles."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.particles import packings, pairs, structure
from jaxmc.particles.box import as_places, ball
from jaxmc.particles.field import Field, Kinds, picked
from jaxmc.particles.fluid import Fluid, ranges_of, room_of, shared_activity_of, slots_of, tails_of
from jaxmc.particles.pairs import Rows
from jaxmc.particles.potentials import (
    core_of,
    is_shifted,
    is_soft,
    species_in,
    steps_in,
)
from jaxmc.particles.state import (
    State,
    counts_of,
    field_of,
    horizon_at,
    length_of,
    over_pairs,
    tail_energies,
    volume_of,
)

FULL, SMALL = "at_capacity", "at_least_volume"
"""Records that are 1 where a box has met a limit, and else 0."""

_CENTRES = 32
_OF_THE_GAP = 0.6  # the whole would make the pressure of dense discs 0.03% too low
_LAST = 315 / 8, 0, -135 / 4, 0, 27 / 8  # 9 P₄
_WHOLE = 315 / 8, -35 / 2, -105 / 4, 15 / 2, 15 / 8  # 1 - 3 P₁ + 5 P₂ - 7 P₃ + 9 P₄


class _Shell(NamedTuple):
    """Tables for a step, through whose shell `slope squared - start` goes from -1 to 1."""

    slope: Array
    start: Array
    weight: Array


def _shells(fluid: Fluid, state: State) -> list[_Shell]:
    """The virial of a step is `kT r` times the fall, across it, in the density of pairs."""
    horizon, found = horizon_at(fluid, length_of(fluid, state)), []
    scale = field_of(fluid, state).scale
    for radius, jump, room in steps_in(fluid.potential):
        width = jnp.minimum(abs(room), jnp.inf if fluid.shell is None else fluid.shell)
        if core_of(fluid.potential) is not None:
            width = jnp.where(
                jnp.isinf(jump),
                jnp.minimum(width, _OF_THE_GAP * radius * _gap(fluid, state)),
                width,
            )
        outside = jnp.minimum(width, jnp.maximum(horizon - radius, 1e-3 * radius))
        slope = 1 / (2 * radius * jnp.where(room > 0, outside, -width))
        fall = -jnp.expm1(-fluid.beta * abs(jump))
        weight = 2 * radius**2 * slope * fall / fluid.beta
        found.append(_Shell(2 * slope * scale, 2 * slope * radius**2 + 1, weight))
    return lax.optimization_barrier(found)


def _gap(fluid: Fluid, state: State) -> Array:
    """Between the cores of a crystal of this packing, in diameters: the scale of `g` at contact."""
    core: Any = core_of(fluid.potential)
    filled = ball(fluid.dimensions) * (jnp.diag(core) / 2) ** fluid.dimensions
    packing = (filled * counts_of(fluid, state)).sum() / volume_of(fluid, state)
    return jnp.maximum(
        (packings.CLOSEST[fluid.dimensions] / packing) ** (1 / fluid.dimensions) - 1, 1e-3
    )


def _terms(field: Field, shells: list[_Shell], squared: Array, kinds: Kinds) -> tuple[list, list]:
    """The energy and the virial of forces, if there are any; then what the steps add.

    The density of pairs at a step is a series of Legendre's polynomials over its shell, to the
    fourth degree. The last term is also given by itself, to show if the series has converged.
    """
    whole, last = list[Array](), list[Array]()
    for shell in shells:
        slope, start, weight = (picked(table, kinds) for table in shell)
        x = slope * squared - start
        for terms, series in ((whole, _WHOLE), (last, _LAST)):
            terms.append(jnp.where(abs(x) < 1, weight * _polynomial(x, *series), 0))
    whole, last = ([functools.reduce(jnp.add, x)] if x else [] for x in (whole, last))
    return [*(field.soft(squared, kinds) if field.formula else ()), *whole], last


def _polynomial(x: Array, *coefficients: Any) -> Any:
    return functools.reduce(lambda total, next_one: total * x + next_one, coefficients)


def records(fluid: Fluid, state: State) -> dict[str, Array]:
    counts, volume, shells = counts_of(fluid, state), volume_of(fluid, state), _shells(fluid, state)
    sums, is_overfull = over_pairs(fluid, state, _terms, shells)
    tail, textbook = tail_energies(fluid, state)
    energy, forces = sums[:2] if is_soft(fluid.potential) else jnp.zeros(2)
    energy, count, scale = energy + tail, counts.sum(), 1 / (fluid.dimensions * volume)
    smooth = (count / fluid.beta + tail) / volume + forces * scale
    found = {"energy": energy / count} if fluid.particles else {"energy_density": energy / volume}
    found |= {"pressure": smooth + (sums[-2] * scale if shells else 0), "density": count / volume}
    if has_virial_pressure(fluid):
        found["virial_pressure"] = smooth + textbook / volume
    if shells:
        found["last_collisions"] = sums[-1] * scale
    if fluid.pressure is not None:
        found |= {"volume": volume / count, "enthalpy": (energy + fluid.pressure * volume) / count}
    weights = _insertion_weights(fluid, state)
    for kind, suffix in enumerate(suffixes(fluid)):
        found[f"density{suffix}"] = counts[kind] / volume
        found[f"insertion{suffix}"] = weights[kind].mean()
        found[f"insertion_squared{suffix}"] = (weights[kind] ** 2).mean()
    return (
        found | limits(fluid, state, is_overfull) | structure_records(fluid, state, fluid.measure)
    )


def has_virial_pressure(fluid: Fluid) -> bool:
    """Whether the potential's one step is at its cutoff, which textbooks leave out."""
    potential = fluid.potential
    return (
        len(steps_in(potential)) == 1 and core_of(potential) is None and not is_shifted(potential)
    )


def suffixes(fluid: Fluid) -> list[str]:
    """Of the observables that each species has."""
    count = species_in(fluid.potential)
    return [f"_{letter}" for letter in structure.LETTERS[:count]] if count > 1 else [""]


def limits(fluid: Fluid, state: State, is_overfull: Any = False) -> dict[str, Array]:
    found = {FULL: is_overfull} if room_of(fluid).cells else {}
    if fluid.particles is None:
        found[FULL] = is_overfull | (counts_of(fluid, state).sum() == slots_of(fluid))
    if fluid.pressure is not None:
        # Within about the volume of one particle from the wall.
        near = fluid.potential.cutoff.max() * np.exp(1 / (fluid.dimensions * (slots_of(fluid) + 1)))
        found[SMALL] = state.length * min(fluid.aspect) / 2 < near  # type: ignore[operator]
        if room_of(fluid).cells:
            found[FULL] |= horizon_at(fluid, state.length) < near
    return {name: jnp.asarray(x, float) for name, x in found.items()}


def probe_count(fluid: Fluid) -> int:
    """Of each species, in one record."""
    return int(np.clip(slots_of(fluid) // 16, 4, 64))


def _insertion_weights(fluid: Fluid, state: State) -> Array:
    """`(species, probes)`: `exp(-beta ΔU)` for test particles, after Widom (1963)."""
    kinds, count = species_in(fluid.potential), probe_count(fluid)
    spread = as_places(np.outer(np.sqrt([2, 3, 5][: fluid.dimensions]), np.arange(kinds * count)))
    species = jnp.repeat(jnp.arange(kinds, dtype=jnp.int32), count)
    probes = Rows(tuple(spread + state.shift[:, None]), species)
    energies = pairs.probed(field_of(fluid, state), state.rows, probes).reshape(kinds, count)
    if tails_of(fluid) is not None:
        tails = (tails_of(fluid)[0] * (2 * counts_of(fluid, state) + jnp.eye(kinds))).sum(1)
        energies += tails[:, None] / volume_of(fluid, state)
    return jnp.where(jnp.isnan(energies), 0, jnp.exp(-fluid.beta * energies))


def structure_records(
    fluid: Fluid, state: State, names: tuple[str, ...], centres: int = _CENTRES
) -> dict[str, Array]:
    found: dict[str, Array] = {}
    ranges: Any = ranges_of(fluid)
    sides = length_of(fluid, state) * jnp.array(fluid.aspect)
    if "pair_correlation" in names:
        field, first = field_of(fluid, state), state.shift[0]
        found["pairs"] = structure.pair_densities(ranges, field, state.rows, first, centres, sides)
        counts = counts_of(fluid, state)
        found["pair_counts"] = counts[:, None] * (counts - jnp.eye(len(counts)))
    if "structure_factor" in names:
        powers, waves = structure.wave_powers(ranges, state.rows, sides)
        found |= {"wave_powers": powers, "wave_counts": waves * counts_of(fluid, state).sum()}
    return found


def hamiltonian(fluid: Fluid, state: State) -> Array:
    """`H`, where the weight is `exp(-beta H)` times what all rungs of a ladder share."""
    # With less margin than a move keeps, so that no rounding forbids a box its own place.
    field = field_of(fluid, state, margin=0.5)
    total = over_pairs(fluid, state, _energies, field)[0][0] + tail_energies(fluid, state)[0]
    if fluid.pressure is not None:
        total += fluid.pressure * volume_of(fluid, state)
    if fluid.activity is not None:
        gains = jnp.log(fluid.activity / shared_activity_of(fluid))
        total -= (counts_of(fluid, state) * gains).sum() / fluid.beta
    return total


def _energies(_: Field, field: Field, squared: Array, kinds: Kinds) -> tuple[list, list]:
    return [field.energy(squared, kinds)], []
