"""Proposals: where a Metropolis-Hastings move tries to go."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxmc import variates
from jaxmc._checks import one_of
from jaxmc._saving import Saved
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import StepSize
from jaxmc.mcmc.target import as_real
from jaxmc.rng import Generator


class Proposal(eqx.Module):
    """A subclass defines `propose`. If it holds one `StepSize`, `tune` can tune it."""

    is_discrete: ClassVar[bool] = False
    """Whether it has a finite choice of values, so that a lattice sweep could cycle."""

    @abc.abstractmethod
    def propose(self, rng: Generator, position: PyTree) -> tuple[PyTree, ArrayLike, Generator]:
        """Draw a move.

        Args:
            rng: The generator to draw from.
            position: The present position `x`.

        Returns:
            The new position `y`, the log of the Hastings factor `q(x | y) / q(y | x)`, and the next
            generator.
        """

    def prepare(self, position: PyTree) -> PyTree:
        """Convert a start.

        Args:
            position: As the user has given it.

        Returns:
            The same, in the types that this proposal moves.
        """
        return position


class Scaled(Proposal, Saved):
    """A proposal of the library that has a step size."""

    def saved_arguments(self) -> dict[str, Any]:
        return {"step_size": 1.0}


class FreeWalk(Scaled):
    """One that reaches all of space, where a user's proposal may keep to a sphere."""


class Walk(FreeWalk):
    """Add `step_size` times independent unit normals, or numbers "uniform" on (-1, 1).

    Args:
        step_size: The scale of a step, which `tune` can find.
        distribution: "normal" or "uniform".
    """

    _scale: StepSize
    distribution: str = eqx.field(static=True)

    def __init__(self, step_size: Any = 1.0, distribution: str = "normal") -> None:
        self._scale = StepSize(step_size)
        self.distribution = one_of("proposal", distribution, ("normal", "uniform"))

    def prepare(self, position: PyTree) -> PyTree:
        return as_real(position)

    def propose(self, rng: Generator, position: PyTree) -> tuple[PyTree, float, Generator]:
        flat, restore = ravel_pytree(position)
        if self.distribution == "normal":
            noise, rng = variates.normal(rng, flat.shape)
        else:
            u, rng = rng.uniform(flat.shape)
            noise = 2 * u - 1
        return restore(flat + self._scale.times(noise)), 0.0, rng


class IntegerWalk(FreeWalk):
    """Add ±1, … ±`step_size`, with equal chances; a fraction is the weight of the last.

    With several coordinates, each stays put one time in three, or they would keep their parity.

    Args:
        step_size: The longest step, which `tune` can find.
    """

    _scale: StepSize
    is_discrete: ClassVar[bool] = True

    def __init__(self, step_size: Any = 1) -> None:
        self._scale = StepSize(step_size, bounds=(1, 2.0**22))
        if self._scale.value.ndim > 1:
            raise ValueError("integer steps take a number or a vector as step_size, not a matrix")

    def prepare(self, position: PyTree) -> PyTree:
        if not all(jnp.issubdtype(leaf.dtype, jnp.integer) for leaf in jax.tree.leaves(position)):
            raise TypeError("integer steps need a start of integers, such as 3 and not 3.0")
        return position

    def propose(self, rng: Generator, position: PyTree) -> tuple[PyTree, float, Generator]:
        flat, restore = ravel_pytree(position)
        (length, side), rng = rng.uniform((2, len(flat)))
        sign = jnp.where(
            jnp.abs(side - 0.5) < (1 / 6 if len(flat) > 1 else 0), 0, jnp.sign(side - 0.5)
        )
        step = (sign * jnp.ceil(self._scale.times(length))).astype(jnp.int32)
        return restore(flat + step.astype(flat.dtype)), 0.0, rng


class Independent(Proposal):
    """A proposal that does not depend on the present position.

    Args:
        sample: `y, rng = sample(rng)` draws one position.
        log_density: From a position to the log of its density, up to a constant.
    """

    sample: Callable[[Generator], tuple[PyTree, Generator]]
    log_density: Callable[[PyTree], Array]

    def propose(self, rng: Generator, position: PyTree) -> tuple[PyTree, Array, Generator]:
        proposed, rng = self.sample(rng)
        return proposed, self.log_density(position) - self.log_density(proposed), rng


class Custom(Proposal):
    """A proposal of your own.

    Args:
        sample: `y, rng = sample(rng, x)` draws a move from `x`.
        log_density: `log_density(y, x)` is the log of that move's density. Pass None only if going
            from `x` to `y` is exactly as likely as coming back.
    """

    sample: Callable[[Generator, PyTree], tuple[PyTree, Generator]]
    log_density: Callable[[PyTree, PyTree], Array] | None

    def propose(self, rng: Generator, position: PyTree) -> tuple[PyTree, ArrayLike, Generator]:
        proposed, rng = self.sample(rng, position)
        if self.log_density is None:
            return proposed, 0.0, rng
        back, forth = self.log_density(position, proposed), self.log_density(proposed, position)
        return proposed, back - forth, rng


def checked_proposal(proposal: Proposal) -> Proposal:
    if not isinstance(proposal, Proposal):
        raise TypeError(f"proposal must be a Proposal, such as Walk(0.5), not {proposal!r}")
    return proposal


def require_same_layout(proposed: PyTree, position: PyTree) -> None:
    def layout(tree: PyTree) -> Any:
        return jax.tree.map(lambda leaf: f"{jnp.result_type(leaf)}{list(jnp.shape(leaf))}", tree)

    if layout(proposed) != layout(position):
        raise TypeError(f"a move gives {layout(proposed)}, but the start is {layout(position)}")
