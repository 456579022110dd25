"""A periodic box with its particles: the position of one chain.

A *place* is an int32 that counts in 2⁻³² of a side. So all parts of a box have the same precision,
and the overflow of a difference gives the nearest image, exactly.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import is_traced, on_host, real_array

TURN = 2.0**32
"""The places along one side."""

EMPTY = -1
"""The species of a slot that holds no particle."""


class Box(eqx.Module):
    """A periodic box in 2 or 3 dimensions, and the particles in it.

    It is the position of a chain of particles. `run.positions` is a batch of boxes, whose arrays
    have the chains as a further first axis; index it to get one.

    Args:
        sides: Its lengths along the axes.
        coordinates: `(particles, dimensions)`, which are folded into the box. By default, none.
        species: For each particle, its kind, counted from 0. By default all are 0.

    Attributes:
        species: The kind of each particle, or -1 for a slot that is empty at fixed activity.

    >>> box = Box((4, 5), [[1, 1], [6.5, -1]])
    >>> box.coordinates.round(3).tolist(), float(box.volume)
    ([[1.0, 1.0], [2.5, 4.0]], 20.0)
    """

    sides: Array
    species: Array
    _places: Array

    def __init__(
        self,
        sides: ArrayLike,
        coordinates: ArrayLike | None = None,
        species: ArrayLike | None = None,
    ) -> None:
        if is_traced((sides, coordinates, species)):
            raise TypeError("a Box is made of known numbers, so they cannot be traced")
        self.sides = real_array("the sides of a box", sides, above=0)
        if self.sides.shape not in ((2,), (3,)):
            raise ValueError(f"a box has 2 or 3 sides, not {np.asarray(sides).tolist()}")
        points = np.asarray(np.zeros((0, len(self.sides))) if coordinates is None else coordinates)
        if points.dtype.kind not in "iuf" or points.shape[1:] != self.sides.shape:
            raise ValueError(
                f"coordinates must be real numbers of the shape (particles, {len(self.sides)}), "
                f"not {points.shape}"
            )
        if not np.isfinite(points).all():
            raise ValueError("coordinates must be finite")
        kinds = np.zeros(len(points), int) if species is None else np.asarray(species)
        if kinds.shape != points.shape[:1] or (kinds.size and kinds.dtype.kind not in "iu"):
            raise ValueError(f"species must be {len(points)} whole numbers, one for each particle")
        if (kinds < EMPTY).any():
            raise ValueError(f"species are counted from 0, and cannot be {kinds.min()}")
        self.species = jax.device_put(kinds.astype(np.int32))
        self._places = jax.device_put(as_places(points / np.asarray(sides, float)))

    @property
    def coordinates(self) -> Any:
        """`(particles, dimensions)`, from 0 to each side; in float64, unless they are traced."""
        xp: Any = jnp if is_traced(self) else np
        fractions = xp.asarray(self._places).astype(np.uint32).astype(float) / TURN
        return fractions * xp.asarray(self.sides)[..., None, :]

    @property
    def count(self) -> Array:
        """How many particles there are, without the empty slots."""
        return (self.species != EMPTY).sum(-1)

    @property
    def volume(self) -> Array:
        """The product of the sides."""
        return self.sides.prod(-1)

    def __getitem__(self, index: Any) -> "Box":
        if self.sides.ndim == 1:
            raise TypeError("only a batch of boxes can be indexed: use its coordinates")
        return jax.tree.map(lambda leaf: on_host(leaf)[index], self)


def box_of(sides: Any, species: Any, places: Any) -> Box:
    """From its own arrays, which are not checked."""
    box = object.__new__(Box)
    vars(box).update(sides=sides, species=species, _places=places)
    return box


def places_in(box: Box) -> Array:
    return box._places


def as_places(fractions: np.ndarray) -> np.ndarray:
    return np.round(fractions % 1 * TURN).astype(np.int64).astype(np.int32)


def each_box(batch: Box) -> list[Box]:
    """On the host, and without their empty slots."""
    sides, species, places = jax.device_get((batch.sides, batch.species, batch._places))
    return [
        box_of(sides[k], species[k][species[k] != EMPTY], places[k][species[k] != EMPTY])
        for k in np.ndindex(sides.shape[:-1])
    ]


def ball(dimensions: int) -> float:
    """The volume of one of radius 1."""
    return math.pi if dimensions == 2 else 4 * math.pi / 3
