"""Symmetric proposals for the values at many sites. For real values there is `mcmc.Walk`."""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxmc import variates
from jaxmc._saving import Saved
from jaxmc.lattice.algebra import groups
from jaxmc.lattice.algebra.vectors import dagger, length_and_direction, multiply
from jaxmc.mcmc import Proposal, StepSize
from jaxmc.mcmc.proposals import Scaled
from jaxmc.rng import Generator

_AS_GOOD_AS_UNIFORM = (0, 10.0)


class Choice(Proposal, Saved):
    """Any other of the allowed `values`, with equal chances.

    Args:
        values: All that a site can hold.
    """

    values: tuple[Any, ...] = eqx.field(static=True)
    is_discrete: ClassVar[bool] = True

    def __init__(self, values: Sequence[Any]) -> None:
        self.values = tuple(values)
        if len(set(self.values)) < max(2, len(self.values)):
            raise ValueError(f"values must be two or more distinct numbers, not {values}")

    def propose(self, rng: Generator, position: Array) -> tuple[Array, float, Generator]:
        if len(self.values) == 2:
            return sum(self.values) - position, 0.0, rng
        table = jnp.array(self.values, position.dtype)
        picks, rng = variates.integers(rng, position.shape, below=len(table) - 1)
        is_range = self.values == tuple(range(len(table)))  # a gather would not vectorise
        picked = picks.astype(position.dtype) if is_range else table[picks]
        # The current value, if picked, stands for the last.
        return jnp.where(picked == position, table[-1], picked), 0.0, rng


class OtherState(Choice):
    """Of the values from 0 upwards. `Metropolis` draws it and its verdict from a single word."""

    def stepped(self, position: Array, steps: Array) -> Array:
        """`steps` are from 0 to the number of values less 2."""
        new = (position + 1).astype(jnp.uint32) + steps.astype(jnp.uint32)
        return jnp.minimum(new, new - len(self.values)).astype(position.dtype)  # modulo that

    def propose(self, rng: Generator, position: Array) -> tuple[Array, float, Generator]:
        steps, rng = variates.integers(rng, position.shape, below=len(self.values) - 1)
        return self.stepped(position, steps), 0.0, rng


class Cone(Scaled):
    """Tilt a unit vector: add `step_size` times a normal vector, and normalise.

    Args:
        step_size: The scale of a step, which `tune` can find.
    """

    _scale: StepSize

    def __init__(self, step_size: Any = 0.5) -> None:
        self._scale = StepSize(step_size, bounds=_AS_GOOD_AS_UNIFORM, scalar=True)

    def propose(self, rng: Generator, position: Array) -> tuple[Array, float, Generator]:
        noise, rng = variates.normal(rng, position.shape)
        return length_and_direction(position + self._scale.value * noise)[1], 0.0, rng


class GroupStep(Scaled):
    """Multiply a matrix of SU(N), or if not `special` of U(N), by an element near the identity.

    The element is a product over subgroups, and is as likely as its inverse.

    Args:
        step_size: The scale of a step, which `tune` can find.
        special: Whether the group is SU(N).
    """

    _scale: StepSize
    special: bool = eqx.field(static=True)

    def __init__(self, step_size: Any = 0.2, *, special: bool = True) -> None:
        self._scale = StepSize(step_size, bounds=_AS_GOOD_AS_UNIFORM, scalar=True)
        self.special = special

    def propose(self, rng: Generator, position: Array) -> tuple[Array, float, Generator]:
        n, sites = position.shape[1:]
        step = jnp.broadcast_to(jnp.eye(n, dtype=position.dtype)[..., None], position.shape)
        for rows in groups.subgroups(n, self.special):
            noise, rng = variates.normal(rng, (2 * len(rows), sites))
            element = length_and_direction(jnp.eye(len(noise), 1) + self._scale.value * noise)[1]
            step = groups.rotate(element, rows, step)
        inverted, rng = rng.uniform((1, 1, sites))
        return multiply(jnp.where(inverted < 0.5, dagger(step), step), position), 0.0, rng
