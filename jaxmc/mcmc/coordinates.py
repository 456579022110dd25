"""Updating one part of the position at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxmc import variates
from jaxmc._checks import one_of, whole_number
from jaxmc.mcmc.kernel import Info, Kernel, Move, PyTree
from jaxmc.mcmc.metropolis import ByProposal, Point
from jaxmc.mcmc.parameters import StepSize, holding
from jaxmc.mcmc.proposals import Proposal, checked_proposal, require_same_layout
from jaxmc.mcmc.rules import Rule, as_rule, chance, decide
from jaxmc.mcmc.target import LogDensity, Target, require_start
from jaxmc.rng import Generator

Conditional = Callable[[Generator, PyTree], tuple[PyTree, Generator]]

_ORDERS = ("fixed", "random")


class Coordinatewise(ByProposal):
    """A sweep of Metropolis-Hastings moves, each of one coordinate of the flattened position.

    Args:
        log_density: From a position to the log of the target's density, up to a constant.
        proposal: It moves a single number. Its step size may be a vector, with one for each
            coordinate.
        order: "random" or "fixed". On a discrete space in fixed order, the Metropolis rule can
            cycle for ever among states of equal weight.
        difference: `difference(position, index, value)` is the change of `log_density` when
            coordinate `index` becomes `value`. It spares evaluating the whole.
        hits: Trials at each visit.
        rule: As for `MetropolisHastings`.
        beta: It multiplies `log_density`: one number, or a list to sample them all.
    """

    _target: Target
    proposal: Proposal
    rule: Rule
    difference: Callable[[PyTree, Array, Array], Array] | None
    order: str = eqx.field(static=True)
    hits: int = eqx.field(static=True)

    def __init__(
        self,
        log_density: LogDensity,
        proposal: Proposal,
        *,
        order: str = "random",
        difference: Callable[[PyTree, Array, Array], Array] | None = None,
        hits: int = 1,
        rule: str | Rule = "metropolis",
        beta: Any = 1.0,
    ) -> None:
        self._target, self.difference = Target(log_density, None, beta), difference
        self.proposal, self.rule = checked_proposal(proposal), as_rule(rule)
        self.order, self.hits = one_of("order", order, _ORDERS), whole_number("hits", hits, least=1)

    def step(self, rng: Generator, state: Point) -> tuple[Point, Info, Generator]:
        size = ravel_pytree(state.position)[0].size
        indices = jnp.arange(size)
        if self.order == "random":
            indices, rng = variates.integers(rng, size, below=size)

        def hit(carry: tuple[Point, Generator], index: Array) -> tuple[Any, Info]:
            point, rng = carry
            move, log_weight, rng = self._trial(rng, point, index)
            accepted, info, rng = decide(rng, chance(self.rule, move.log_ratio))
            position = _with(
                point.position, index, jnp.where(accepted, move.proposed, move.current)
            )
            return (Point(position, jnp.where(accepted, log_weight, point.log_weight)), rng), info

        (state, rng), infos = lax.scan(hit, (state, rng), jnp.repeat(indices, self.hits))
        return state, jax.tree.map(lambda counts: counts.sum(0, dtype=jnp.int32), infos), rng

    def moves(self, rng: Generator, state: Point) -> tuple[list[Move | None], Generator]:
        def one(rng: Generator, index: Array) -> tuple[Generator, Move]:
            move, _, rng = self._trial(rng, state, index)
            return rng, move

        rng, moves = lax.scan(one, rng, jnp.arange(ravel_pytree(state.position)[0].size))
        return [moves], rng

    def _trial(self, rng: Generator, point: Point, index: Array) -> tuple[Move, Array, Generator]:
        flat = ravel_pytree(point.position)[0]

        def own(node: Any) -> Any:
            if not isinstance(node, StepSize) or not node.value.ndim:
                return node
            if node.value.shape != flat.shape:
                raise ValueError(
                    f"step_size must be one number or {flat.size}, not {node.value.shape}"
                )
            return holding(node, node.value[index])

        proposal = jax.tree.map(own, self.proposal, is_leaf=lambda node: isinstance(node, StepSize))
        value, log_hastings, rng = proposal.propose(rng, flat[index])
        require_same_layout(value, flat[index])
        if self.difference is None:
            log_weight = self._target(_with(point.position, index, value))
            change = log_weight - point.log_weight
        else:  # the total is never read, so its rounding errors cannot pile up
            log_weight = point.log_weight
            change = self._target.temper(
                jnp.asarray(self.difference(point.position, index, value), float)
            )
        log_ratio = change + log_hastings
        move = Move(flat[index], value, log_ratio, chance(self.rule, log_ratio).probability)
        return move, log_weight, rng


def _with(position: PyTree, index: Array, value: Array) -> PyTree:
    flat, restore = ravel_pytree(position)
    return restore(flat.at[index].set(value))


class Gibbs(Kernel):
    """The heat bath, with conditionals of your own.

    Args:
        conditionals: Each `position, rng = conditional(rng, position)` redraws a part, given the
            rest.
        order: A step applies them all in "fixed" order, or as many picked at "random".
    """

    conditionals: tuple[Conditional, ...]
    order: str = eqx.field(static=True)

    def __init__(self, conditionals: Sequence[Conditional], *, order: str = "fixed") -> None:
        if callable(conditionals) or not conditionals or not all(map(callable, conditionals)):
            raise TypeError(
                "conditionals must be a list of functions of a generator and a position"
            )
        self.conditionals, self.order = tuple(conditionals), one_of("order", order, _ORDERS)

    def init(self, rng: Generator, start: PyTree) -> tuple[PyTree, Generator]:
        return require_start(start), rng

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        def apply(conditional: Conditional) -> Conditional:
            def checked(rng: Generator, position: PyTree) -> tuple[PyTree, Generator]:
                new, rng = conditional(rng, position)
                require_same_layout(new, position)
                return new, rng

            return checked

        updates = list(map(apply, self.conditionals))
        if self.order == "fixed":
            for update in updates:
                state, rng = update(rng, state)
        else:
            picks, rng = variates.integers(rng, len(updates), below=len(updates))
            (state, rng), _ = lax.scan(
                lambda carry, pick: (lax.switch(pick, updates, *carry[::-1]), None),
                (state, rng),
                picks,
            )
        return state, Info.of(len(updates), len(updates)), rng
