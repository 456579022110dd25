"""`Fluid`: particles with a pair potential, in one of three ensembles."""

import copy
import functools
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import SEVERAL_VALUES, is_traced, real_array, some_of, whole_number
from jaxmc._saving import Saved
from jaxmc._xla import compiled
from jaxmc.mcmc.capabilities import Joinable
from jaxmc.mcmc.parameters import Tempered, as_betas, given_betas
from jaxmc.particles import packings
from jaxmc.particles.box import EMPTY, Box, ball
from jaxmc.particles.guesses import Guess, guessed
from jaxmc.particles.potentials import (
    HardCore,
    Potential,
    core_of,
    species_in,
    tail_integrals,
)
from jaxmc.particles.room import MOST_PARTICLES, Room, fitted_room
from jaxmc.particles.structure import MEASURES, Ranges


class Fluid(Tempered, Joinable, Saved):
    """Particles with a pair potential in a periodic box, in units where `k = 1`.

    What you give sets the ensemble:

    - `particles` with a `density`, a `packing` or a `box`: fixed volume, with the weight
      `exp(-beta U)`;
    - `particles` with a `pressure`: fixed pressure, with `V^N exp(-beta (U + P V)) dV`;
    - a `box` with an `activity`: fixed chemical potential, with `(z V)^N exp(-beta U) / N!`.

    Args:
        potential: A `LennardJones`, a `HardCore` or a `Pair`.
        particles: How many; for a mixture, a list with the count of each species.
        density: Particles in a unit of volume.
        packing: The share of the volume that hard cores fill.
        box: A side, a list of 2 or 3 sides, or a `Box`, whose particles are counted if neither
            `particles` nor `activity` is given. Beside a density, a packing or a pressure, it
            gives only the proportions.
        pressure: For a `HardCore`, that is `beta P`.
        activity: `z = exp(beta mu)`, the density of an ideal gas; for a mixture, a list.
        beta, temperature: One of them: a number or a list. A `HardCore` needs neither.
        dimensions: 2 or 3. By default that of the box, or else 3.
        capacity: The most particles that there is room for, at fixed activity. Cells make room for
            the density of that many. By default it follows from a guess at the density.
        cells: Whether to use cells, or how many along each axis. By default they are used where
            they are faster, which is above about a thousand particles.
        shell: The widest shell in which pairs are counted at a step of the potential, for the
            pressure. Make it thinner if a status asks for that.
        measure: "pair_correlation", "structure_factor" or both, to record `g(r)` and `S(k)`.

    >>> from jaxmc.particles import LennardJones
    >>> fluid = Fluid(LennardJones(), particles=256, density=0.5, temperature=2)
    >>> fluid.sides.tolist()
    [8.0, 8.0, 8.0]
    """

    potential: Potential
    beta: Array
    particles: tuple[int, ...] | None = eqx.field(static=True)
    """Of each species; None at fixed activity."""
    pressure: Array | None
    activity: Array | None
    """Of each species."""
    length: Array | None
    """The first side; None at fixed pressure."""
    aspect: tuple[float, ...] = eqx.field(static=True)
    """The sides in units of the first."""
    shell: Array | None
    measure: tuple[str, ...] = eqx.field(static=True)
    _tails: Array | None = eqx.field(repr=False)
    _room: Room = eqx.field(static=True, repr=False)
    _ranges: Ranges | None = eqx.field(static=True, repr=False)
    _shared_activity: Array | None = eqx.field(repr=False)
    """That part which is the same on all rungs of a ladder, and so is no part of a swap."""

    def __init__(
        self,
        potential: Potential,
        *,
        particles: int | Sequence[int] | None = None,
        density: float | None = None,
        packing: float | None = None,
        box: ArrayLike | Box | None = None,
        pressure: float | None = None,
        activity: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        temperature: ArrayLike | None = None,
        dimensions: int | None = None,
        capacity: int | None = None,
        cells: bool | Sequence[int] | None = None,
        shell: float | None = None,
        measure: str | Sequence[str] = (),
    ) -> None:
        if not isinstance(potential, Potential):
            raise TypeError(
                "a Fluid needs a potential, such as LennardJones() or Pair(function, cutoff), "
                f"not {type(potential).__name__}"
            )
        if is_traced((potential, density, packing, box, pressure, activity, beta, temperature)):
            raise TypeError("a Fluid plans its arrays on the host, so its numbers cannot be traced")
        self.potential, self.beta = potential, _betas(potential, beta, temperature)
        self.particles = _counts(potential, particles, activity, box)
        sides = _proportions(box, dimensions)
        self.aspect = tuple(float(f"{x:.7g}") for x in sides / sides[0])
        given = {"density": density, "packing": packing, "pressure": pressure, "activity": activity}
        name = _ensemble(given, has_box=box is not None)
        self.pressure = _one("pressure", pressure)
        self.activity = self._shared_activity = _activities(potential, activity)
        length = self._length_at(name, given[name]) if name in ("density", "packing") else sides[0]
        self.length = None if name == "pressure" else _one("the side of the box", length)
        self.shell = _one("shell", shell)
        self.measure = some_of("observable to measure", measure, MEASURES)
        self._tails = None
        if potential.tail:
            self._tails = real_array("the tail", tail_integrals(potential, len(sides)))
        if self.length is not None:
            self._check_sides()
        self._room, self._ranges = None, None  # type: ignore[assignment]
        self._room = self._fitted_room(capacity, cells)
        if self.measure:
            self._ranges = Ranges.of(
                potential, None if self.length is None else self.sides, slots_of(self)
            )

    @property
    def sides(self) -> np.ndarray:
        """Of the box, unless the pressure is fixed."""
        if self.length is None:
            raise AttributeError("at fixed pressure each chain has sides of its own")
        return np.asarray(self.length, float) * self.aspect

    @property
    def capacity(self) -> int:
        """As it was given, or else chosen."""
        return self._room.capacity

    @property
    def dimensions(self) -> int:
        """2 or 3."""
        return len(self.aspect)

    def _length_at(self, name: str, value: Any) -> float:
        assert self.particles
        _one(name, value)
        filled = sum(self.particles) if name == "density" else self._core_volume()
        if not filled:
            raise ValueError("a packing is of hard cores, and this potential has none: use density")
        return (filled / float(value) / np.prod(self.aspect)) ** (1 / self.dimensions)

    def _core_volume(self) -> float:
        if (core := core_of(self.potential)) is None or not self.particles:
            return 0
        radii = np.diag(np.asarray(core, float)) / 2
        return ball(self.dimensions) * radii**self.dimensions @ self.particles

    def _check_sides(self) -> None:
        sides, cutoff = self.sides, float(np.max(np.asarray(self.potential.cutoff)))
        is_pure = species_in(self.potential) == 1
        closest = packings.CLOSEST[self.dimensions] if is_pure else 1
        if (packing := self._core_volume() / sides.prod()) > closest:
            density = sum(self.particles or ()) / sides.prod()
            raise ValueError(
                f"a packing of {packing:.5g} is above the densest, {closest:.4f}, which is a "
                f"density of {density * closest / packing:.4f}"
            )
        if cutoff > sides.min() / 2 * (1 + 1e-6):
            what = "diameter" if isinstance(self.potential, HardCore) else "cutoff"
            least = sum(self.particles or ()) * (2 * cutoff / sides.min()) ** self.dimensions
            remedy = f"at least {np.ceil(least):,.0f} particles" if least else "a larger box"
            raise ValueError(
                f"the {what}, {cutoff:g}, must not exceed half of the box's shortest side, "
                f"{sides.min() / 2:.5g}: use {remedy}, or a shorter {what}"
            )

    def _fitted_room(self, capacity: int | None, cells: Any) -> Room:
        guess = guesses_of(self)
        density = float(guess.dense.max())
        if self.length is None:
            volume = sum(self.particles or ()) / density / np.prod(self.aspect)
            sides = volume ** (1 / self.dimensions) * np.array(self.aspect)
        else:
            sides = self.sides
        room = fitted_room(
            *(self.potential, self.particles, sides, density, float(guess.volume.max())),
            capacity=capacity,
            cells=cells,
            may_shrink=self.length is None,
        )
        cutoff = np.max(np.asarray(self.potential.cutoff))
        if self.length is not None and room.cells and min(sides * room.cells.fractions()) < cutoff:
            raise ValueError(f"cells must be wider than the cutoff, {cutoff:g}: use fewer")
        return room

    @classmethod
    def alike(cls, each: Sequence[Self]) -> list[Self]:
        ranges = [fluid._ranges for fluid in each if fluid._ranges]
        common = {
            "_room": Room.shared([fluid._room for fluid in each]),
            "_ranges": Ranges.shared(ranges) if ranges else None,
            "_shared_activity": each[0]._shared_activity,
        }
        twins = list(map(copy.copy, each))
        for twin in twins:
            vars(twin).update(common)
        return twins

    def saved_arguments(self) -> dict[str, Any]:
        return dict.fromkeys(("density", "packing", "temperature")) | {
            "box": self.aspect if self.length is None else self.sides,
            "capacity": self._room.capacity,
            "cells": self._room.grid or False,
        }


def room_of(fluid: Fluid) -> Room:
    return fluid._room


def ranges_of(fluid: Fluid) -> Any:
    return fluid._ranges


def with_ranges(fluid: Fluid, ranges: Ranges) -> Fluid:
    vars(twin := copy.copy(fluid))["_ranges"] = ranges
    return twin


def tails_of(fluid: Fluid) -> Any:
    """See `tail_integrals`; None without a tail."""
    return fluid._tails


def shared_activity_of(fluid: Fluid) -> Any:
    return fluid._shared_activity


def slots_of(fluid: Fluid) -> int:
    return sum(fluid.particles) if fluid.particles else fluid._room.capacity


def guess_at(fluid: Fluid) -> Guess:
    """At one beta. At fixed volume, `dense` is that of a liquid which might condense."""
    amounts = fluid.activity if fluid.particles is None else jnp.array(fluid.particles, float)
    assert amounts is not None
    if fluid.pressure is not None:
        ideal = fluid.beta * fluid.pressure
    else:
        ideal = amounts.sum() / (volume_at(fluid, fluid.length) if fluid.particles else 1)
    shares, is_open = amounts / amounts.sum(), fluid.particles is None
    return guessed(fluid.potential, fluid.dimensions, fluid.beta, shares, ideal, is_open=is_open)


def guesses_of(fluid: Fluid) -> Guess:
    """On the host, at each beta."""
    with jax.core.eval_context():
        return jax.device_get(compiled(_at_each_beta, runs_once=True)(fluid))


def _at_each_beta(fluid: Fluid) -> Guess:
    at = functools.partial(eqx.tree_at, lambda x: x.beta, fluid)
    return jax.vmap(lambda beta: guess_at(at(beta)))(fluid.beta.ravel())


def volume_at(fluid: Fluid, length: Any) -> Any:
    return length**fluid.dimensions * float(np.prod(fluid.aspect))


def _one(name: str, value: Any) -> Array | None:
    if np.ndim(value):
        raise ValueError(f"{name} must be one number: {SEVERAL_VALUES}")
    return None if value is None else real_array(name, value, above=0)


def _betas(potential: Potential, beta: Any, temperature: Any) -> Array:
    is_hard = isinstance(potential, HardCore)
    betas = given_betas(
        1 if is_hard and temperature is None and beta is None else beta, temperature
    )
    if is_hard and (betas != 1).any():
        raise ValueError("hard cores have no temperature, and their pressure is beta P: give none")
    return as_betas(real_array("beta", betas, above=0))


def _counts(potential: Potential, given: Any, activity: Any, box: Any) -> tuple[int, ...] | None:
    kinds = species_in(potential)
    if given is None and activity is None and isinstance(box, Box) and box.species.size:
        species = np.asarray(box.species)
        given = np.bincount(species[species != EMPTY], minlength=kinds).tolist()
    if (given is None) == (activity is None):
        raise ValueError("give either the number of particles, or their activity")
    if given is None:
        return None
    counts = tuple(
        whole_number("particles", n, least=1, most=MOST_PARTICLES)
        for n in (given if np.ndim(given) else [given])
    )
    _require_each_species("particles", len(counts), kinds)
    return counts


def _activities(potential: Potential, given: Any) -> Array | None:
    if given is None:
        return None
    _require_each_species("activity", np.size(given), species_in(potential))
    return real_array("activity", np.ravel(given), above=0)


def _require_each_species(name: str, count: int, kinds: int) -> None:
    if count != kinds:
        raise ValueError(
            f"{name} has {count} entries, one for each species, but the potential is for {kinds}; "
            + SEVERAL_VALUES
        )


def _proportions(box: Any, dimensions: int | None) -> np.ndarray:
    if dimensions is not None:
        dimensions = whole_number("dimensions", dimensions, least=2, most=3)
    sides = 1 if box is None else box.sides if isinstance(box, Box) else box
    sides = np.full(dimensions or 3, sides) if not np.ndim(sides) else sides
    if len(Box(sides).sides) != (dimensions or len(sides)):  # type: ignore[arg-type]
        raise ValueError(f"a box in {dimensions} dimensions cannot have {len(sides)} sides")  # type: ignore[arg-type]
    return np.asarray(sides, float)


def _ensemble(given: dict[str, Any], *, has_box: bool) -> str:
    """The name of what sets the density."""
    names = [name for name, value in given.items() if value is not None]
    if len(names) > 1:
        raise ValueError(f"give one of {' and '.join(names)}: each sets the density by itself")
    if not has_box and names in ([], ["activity"]):
        raise ValueError(
            "an activity needs a box" if names else "give a density, a packing, a box or a pressure"
        )
    return names[0] if names else "box"
