"""What tuning aims at: a loss of the ensemble's mean of some statistic of a move."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxmc._checks import array_module, real_array
from jaxmc.mcmc.kernel import Move, PyTree

_HOPELESS_ACCEPTANCE = 0.03
_LEANING = 8  # the power of a mean
_ROUNDING = 1e-4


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
        current, proposed = (components(self.observable, x) for x in move[:2])
        jump = jnp.where(move.probability > 0, proposed - current, 0)
        return move.probability * (jnp.outer(jump, jump) if self.jointly else jump**2)

    def loss(self, mean: Array) -> Array:
        if self.jointly:
            return -jnp.linalg.slogdet(mean)[1]
        return -jnp.log(jnp.where(mean > 0, mean, 1)).sum()  # a part may leave components alone


class Decorrelation(Objective):
    """Minimise the correlation time of the worst component of `observable`, or of its square.

    A move that mirrors `x` about its mean jumps far, but leaves `x²` as it was. So the squared
    deviations count too, and a `rho(1)` below 0 earns nothing. Each series has the inefficiency
    `(1 + rho) / (1 - rho)`, and the loss is the log of a mean of those that leans to the largest.
    It suits a step size that is a number or a vector.

    Args:
        observable: From a position to an array; by default the position.
    """

    observable: Callable[[PyTree], PyTree] | None
    _centre: ArrayLike
    _spread: ArrayLike

    def __init__(self, observable: Callable[[PyTree], PyTree] | None = None) -> None:
        self.observable, self._centre, self._spread = observable, 0.0, 1.0

    def statistic(self, move: Move) -> Array:
        x, y = (
            (components(self.observable, end) - self._centre) / self._spread for end in move[:2]
        )
        y = jnp.where(move.probability > 0, y, x)
        jumps = move.probability * jnp.stack([y - x, y**2 - x**2]) ** 2
        return jnp.stack([jnp.stack([x, x**2]), jnp.stack([x**2, x**4]), jumps])

    def loss(self, mean: Array) -> Array:
        xp, (means, squares, jumps) = array_module(mean), mean
        variances = squares - means**2
        # A part may leave components alone, and the square of a spin never changes.
        counts = (jumps > 0) & (variances > _ROUNDING * squares)
        gaps = xp.where(counts, jumps, 2) / xp.where(counts, 2 * variances, 2)
        logs = _LEANING * xp.log(2 / xp.minimum(gaps, 1) - 1)
        total = xp.where(counts, xp.exp(logs - logs.max()), 0).sum() + ~counts.any()
        return (logs.max() + xp.log(total / xp.maximum(counts.sum(), 1))) / _LEANING


def standardised(objective: Decorrelation, centre: ArrayLike, spread: ArrayLike) -> Decorrelation:
    """For components with about these means and deviations."""
    return eqx.tree_at(lambda x: (x._centre, x._spread), objective, (centre, spread))


def components(observable: Callable[[PyTree], PyTree] | None, position: PyTree) -> Array:
    flat, _ = ravel_pytree(position if observable is None else observable(position))
    return jnp.append(flat.real, flat.imag) if jnp.iscomplexobj(flat) else flat.astype(float)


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
    if isinstance(objective, Decorrelation) and matrix:
        raise ValueError("Decorrelation cannot see the shape of a matrix step: use JumpDistance")
    if isinstance(objective, Objective):
        return objective
    if not callable(objective) or isinstance(objective, type):
        raise TypeError(
            "objective must be TargetAcceptance(...), JumpDistance(...), Decorrelation(...), or a "
            f"function of a move, not {objective!r}"
        )
    return _Reward(objective)


def steered(objective: Objective, gradient: Array, acceptance: Array) -> Array:
    """The gradient in the log of the step size, amended where the loss alone would mislead."""
    if isinstance(objective, TargetAcceptance):
        # Robbins and Monro's term has the same zero, and lives where the acceptance is flat.
        return gradient + (objective.target - acceptance) / 2
    # When next to nothing is accepted, the loss is noise, and the only way on is down.
    return jnp.where(acceptance < _HOPELESS_ACCEPTANCE, 1, gradient)
