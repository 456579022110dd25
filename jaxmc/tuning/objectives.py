"""What tuning aims at: a loss of the ensemble's mean of some statistic of a move."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxmc._checks import real_array
from jaxmc.mcmc.kernel import Move, PyTree

_HOPELESS_ACCEPTANCE = 0.03


class Objective(eqx.Module):
    """A subclass defines `statistic` and `loss`."""

    @abc.abstractmethod
    def statistic(self, move: Move) -> Array:
        """What is averaged over the ensemble.

        Args:
            move: One proposed `mcmc.Move`.

        Returns:
            An array.
        """

    @abc.abstractmethod
    def loss(self, mean: Array) -> Array:
        """What the optimiser minimises.

        Args:
            mean: The mean of `statistic` over the ensemble.

        Returns:
            One number.
        """


class TargetAcceptance(Objective):
    """Make the mean acceptance probability equal to `target`.

    Args:
        target: A number between 0 and 1.
    """

    target: Array

    def __init__(self, target: ArrayLike = 0.5) -> None:
        self.target = real_array("target", target, least=1e-3, most=1 - 1e-3)

    def statistic(self, move: Move) -> Array:
        return move.probability

    def loss(self, mean: Array) -> Array:
        return (mean - self.target) ** 2


class JumpDistance(Objective):
    """Maximise the mean squared jump of `observable`, which minimises its `rho(1)`.

    The default observable is the position. For several components, the loss is minus the sum of
    the logs of their jumps, so that each counts alike whatever its scale. With `jointly`, it is
    minus the log determinant of the jumps' covariance, as a matrix step size needs; by default that
    is so just when the step size is a matrix.

    Args:
        observable: From a position to an array.
        jointly: Whether to judge the components together.
    """

    observable: Callable[[PyTree], PyTree] | None = None
    jointly: bool | None = eqx.field(static=True, default=None, kw_only=True)

    def statistic(self, move: Move) -> Array:
        def values(position: PyTree) -> Array:
            seen = position if self.observable is None else self.observable(position)
            flat, _ = ravel_pytree(seen)
            if jnp.iscomplexobj(flat):
                return jnp.append(flat.real, flat.imag)
            return flat.astype(float)

        jump = jnp.where(move.probability > 0, values(move.proposed) - values(move.current), 0)
        return move.probability * (jnp.outer(jump, jump) if self.jointly else jump**2)

    def loss(self, mean: Array) -> Array:
        if self.jointly:
            return -jnp.linalg.slogdet(mean)[1]
        return -jnp.log(jnp.where(mean > 0, mean, 1)).sum()  # a part may leave components alone


class _Reward(Objective):
    function: Callable[[Move], Array]

    def statistic(self, move: Move) -> Array:
        return jnp.asarray(self.function(move), float)

    def loss(self, mean: Array) -> Array:
        # Divided by its size, so that the optimiser's settings suit a reward in any units.
        return -jnp.sign(mean.sum()) * jnp.log(jnp.abs(mean.sum()))


def as_objective(objective: Any, *, matrix: bool) -> Objective:
    objective = JumpDistance() if objective is None else objective
    if isinstance(objective, JumpDistance) and objective.jointly is None:
        return JumpDistance(objective.observable, jointly=matrix)
    if isinstance(objective, Objective):
        return objective
    if not callable(objective) or isinstance(objective, type):
        raise TypeError(
            "objective must be TargetAcceptance(...), JumpDistance(...), or a function of a move, "
            f"not {objective!r}"
        )
    return _Reward(objective)


def steered(objective: Objective, gradient: Array, acceptance: Array) -> Array:
    """The gradient in the log of the step size, amended where the loss alone would mislead."""
    if isinstance(objective, TargetAcceptance):
        # Robbins and Monro's term has the same zero, and lives where the acceptance is flat.
        return gradient + (objective.target - acceptance) / 2
    # When next to nothing is accepted, the loss is noise, and the only way on is down.
    return jnp.where(acceptance < _HOPELESS_ACCEPTANCE, 1, gradient)
