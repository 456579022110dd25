"""Metropolis-Hastings on the whole position."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import real_array
from jaxmc.mcmc.capabilities import HasScouts, MayBeReversible
from jaxmc.mcmc.kernel import Info, Kernel, Move, PyTree
from jaxmc.mcmc.leaves import where
from jaxmc.mcmc.proposals import (
    FreeWalk,
    Independent,
    Proposal,
    Walk,
    checked_proposal,
    require_same_layout,
)
from jaxmc.mcmc.rules import Chance, Rule, as_rule, chance, decide
from jaxmc.mcmc.scouting import InSpace, Scouting
from jaxmc.mcmc.target import LogDensity, Target, refuse_outside_support, require_start
from jaxmc.rng import Generator


class Point(NamedTuple):
    position: PyTree
    log_weight: Array
    gradient: PyTree = None


class OnTarget(Kernel, HasScouts):
    """A kernel whose state is a `Point` of its target."""

    _target: eqx.AbstractVar[Target]

    def position(self, state: Point) -> PyTree:
        return state.position

    def energy(self, state: Point) -> tuple[Array, Array]:
        return self._target.beta, -jnp.reshape(self._target.log_density(state.position), ())

    def scouting(self) -> Scouting:
        return InSpace(lambda state: self._target(state.position))


class ByProposal(OnTarget):
    """A kernel whose moves come from a `Proposal`."""

    proposal: eqx.AbstractVar[Proposal]

    def init(self, rng: Generator, start: PyTree) -> tuple[Point, Generator]:
        position = self.proposal.prepare(require_start(start))
        return Point(position, self._target(position)), rng

    def check_starts(self, positions: PyTree) -> None:
        refuse_outside_support(self._target, self.proposal.prepare(positions), "the log-density")

    def scouting(self) -> Scouting:
        return super().scouting() if isinstance(self.proposal, FreeWalk) else Scouting()


class AcceptReject(OnTarget, MayBeReversible):
    """A kernel whose step is one trial, which is accepted or not."""

    @abc.abstractmethod
    def _trial(self, rng: Generator, state: Point) -> tuple[Point, Array, Chance, Generator]:
        """The proposed state, the log of its Hastings ratio, and its chance."""

    def step(self, rng: Generator, state: Point) -> tuple[Point, Info, Generator]:
        proposed, _, odds, rng = self._trial(rng, state)
        return self._decided(rng, state, proposed, odds)

    def _decided(
        self, rng: Generator, state: Point, proposed: Point, odds: Chance
    ) -> tuple[Point, Info, Generator]:
        accepted, info, rng = decide(rng, odds)
        return where(accepted, proposed, state), info, rng

    def moves(self, rng: Generator, state: Point) -> tuple[list[Move | None], Generator]:
        proposed, log_ratio, odds, rng = self._trial(rng, state)
        move = Move(state.position, proposed.position, log_ratio, odds.probability)
        return [jax.tree.map(lambda leaf: leaf[None], move)], rng


class MetropolisHastings(AcceptReject, ByProposal):
    """Sample `exp(beta log_density(x) + log_measure(x))` on any pytree, continuous or discrete.

    A proposal whose log-density is NaN or infinite is rejected, and counted as invalid.

    Metropolis et al., J. Chem. Phys. 21, 1087 (1953); Hastings, Biometrika 57, 97 (1970).

    Args:
        log_density: From a position to the log of the target's density, up to a constant.
        proposal: A `Walk`, `IntegerWalk`, `Independent`, `Custom`, or a `Proposal` of your own.
        rule: "metropolis", "barker" (also called "glauber"), a `VanBeijerenSchulman`, or a function
            from the log of the Hastings ratio to the log of the acceptance probability.
        log_measure: From a position to a further term of the log-density, which `beta` does not
            multiply.
        beta: It multiplies `log_density`: one number, or a list to sample them all.
    """

    _target: Target
    proposal: Proposal
    rule: Rule

    def __init__(
        self,
        log_density: LogDensity,
        proposal: Proposal,
        *,
        rule: str | Rule = "metropolis",
        log_measure: LogDensity | None = None,
        beta: Any = 1.0,
    ) -> None:
        self._target = Target(log_density, log_measure, beta)
        self.proposal, self.rule = checked_proposal(proposal), as_rule(rule)

    def _trial(self, rng: Generator, state: Point) -> tuple[Point, Array, Chance, Generator]:
        position, log_hastings, rng = self.proposal.propose(rng, state.position)
        require_same_layout(position, state.position)
        proposed = Point(position, self._target(position))
        log_ratio = proposed.log_weight - state.log_weight + jnp.reshape(log_hastings, ())
        return proposed, log_ratio, chance(self._rule_for(proposed), log_ratio), rng

    def _rule_for(self, proposed: Point) -> Rule:
        return self.rule


class RandomWalk(MetropolisHastings):
    """Metropolis-Hastings with a random step from the present position.

    Args:
        log_density: From a position to the log of the target's density, up to a constant.
        step_size: The deviation of a normal step, or the half-width of a uniform one: a number, one
            for each coordinate, or a matrix that multiplies the step. `tune` can find it.
        proposal: "normal" or "uniform".
        rule: As for `MetropolisHastings`.
        log_measure: From a position to a further term of the log-density, which `beta` does not
            multiply.
        beta: It multiplies `log_density`: one number, or a list to sample them all.

    >>> import jaxmc
    >>> walk = RandomWalk(lambda x: -(x**2) / 2, step_size=2.94, proposal="uniform")
    >>> run = jaxmc.sample(walk, init=0.0, chains=1024, steps=1000, seed=1)
    >>> print(f"{run.acceptance:.2f} {run.trace['position'].var():.1f}")
    0.50 1.0
    """

    def __init__(
        self,
        log_density: LogDensity,
        step_size: Any = 1.0,
        proposal: str = "normal",
        *,
        rule: str | Rule = "metropolis",
        log_measure: LogDensity | None = None,
        beta: Any = 1.0,
    ) -> None:
        walk = Walk(step_size, proposal)
        super().__init__(log_density, walk, rule=rule, log_measure=log_measure, beta=beta)


class RejectionWithRepetition(MetropolisHastings):
    """Von Neumann's rejection as a chain: a rejected draw repeats the last accepted one.

    A draw is accepted with the probability `target / (proposal exp(log_bound))`, wherever the chain
    is, so `rho(t) = (1 - acceptance)^t`. If the bound is too low, the target stays right, and the
    run warns.

    Args:
        log_density: From a position to the log of the target's density, up to a constant.
        proposal: An `Independent`.
        log_bound: The largest log of the target over the proposal.
    """

    proposal: Independent
    log_bound: Array

    def __init__(
        self, log_density: LogDensity, proposal: Independent, log_bound: ArrayLike
    ) -> None:
        if not isinstance(proposal, Independent):
            raise TypeError("rejection with repetition needs an Independent proposal")
        self.log_bound = real_array("log_bound", log_bound)
        super().__init__(log_density, proposal)

    def _rule_for(self, proposed: Point) -> Rule:
        envelope = self.proposal.log_density(proposed.position) + self.log_bound
        return lambda _: proposed.log_weight - envelope
