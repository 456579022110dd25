"""Kernels made of kernels. Counts and acceptances have an entry for each innermost part."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmc import variates
from jaxmc._checks import real_array, whole_number
from jaxmc._saving import Saved
from jaxmc._xla import lanes
from jaxmc.mcmc.capabilities import (
    HasBetas,
    HasParts,
    JoinsChains,
    MayBeReversible,
    can_reverse,
    first_with,
    format_of,
)
from jaxmc.mcmc.kernel import Derived, Info, Kernel, Move, PyTree
from jaxmc.mcmc.nesting import buried_method, require_outermost
from jaxmc.rng import Generator

Step = Callable[[Any, Generator, PyTree], tuple[PyTree, Info, Generator]]


def _plain_step(kernel: Kernel, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
    return kernel.step(rng, state)


def _reversible_step(kernel: Any, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
    return kernel.reversible_step(rng, state)


class Composite(Kernel, HasParts, Saved):
    """Its state, observables and energy are those of its first part."""

    parts: tuple[Kernel, ...]

    def __check_init__(self) -> None:
        if not self.parts or not all(isinstance(part, Kernel) for part in self.parts):
            raise TypeError("give a list of one or more kernels")
        # Between other parts, even an anneal would lose what its state keeps.
        methods = (first_with(part, HasBetas) for part in self.parts if len(self.parts) > 1)
        require_outermost(self, buried_method(self) or next(filter(None, methods), None))
        self._ladder_size()

    def init(self, rng: Generator, start: PyTree = None) -> tuple[PyTree, Generator]:
        return self.parts[0].init(rng, start)

    def position(self, state: PyTree) -> PyTree:
        return self.parts[0].position(state)

    def observe(self, state: PyTree) -> dict[str, Array]:
        return self.parts[0].observe(state)

    def derived(self) -> dict[str, Derived]:
        return self.parts[0].derived()

    def check_starts(self, positions: PyTree) -> None:
        for part in self.parts:
            part.check_starts(positions)

    def inner_kernels(self) -> Sequence[Kernel]:
        return self.parts

    def saved_arguments(self) -> dict[str, Any]:
        return {"kernels": self.parts, "kernel": self.parts[0]}

    def energy(self, state: PyTree) -> tuple[Array, Array]:
        return self.parts[0].energy(state)

    def moves(self, rng: Generator, state: PyTree) -> tuple[list[Move | None], Generator]:
        found = []
        for part in self.parts:
            own, rng = _hand_over(self.parts[0], part, rng, state)
            moves, rng = part.moves(rng, own)
            found += moves
        return found, rng


def _hand_over(
    giver: Kernel, taker: Kernel, rng: Generator, state: PyTree
) -> tuple[PyTree, Generator]:
    if giver is taker or (format_of(giver) is not None and format_of(giver) == format_of(taker)):
        return state, rng
    return taker.init(rng, giver.position(state))


def joined(infos: Sequence[Info]) -> Info:
    return jax.tree.map(lambda *counts: jnp.concatenate([c.ravel() for c in counts]), *infos)


class Cycle(Composite, MayBeReversible):
    """A step of each kernel, in order.

    Args:
        kernels: All of one target.
    """

    def __init__(self, kernels: Sequence[Kernel]) -> None:
        self.parts = tuple(kernels)

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        return self._in_turn(_plain_step, self.parts, rng, state)

    def is_reversible(self) -> bool:
        return all(map(can_reverse, self.parts))

    def reversible_step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        return self._in_turn(_reversible_step, self.parts + self.parts[-2::-1], rng, state)

    def _in_turn(
        self, step: Step, parts: Sequence[Kernel], rng: Generator, state: PyTree
    ) -> tuple[PyTree, Info, Generator]:
        infos = []
        for part, successor in zip(parts, (*parts[1:], parts[0]), strict=True):
            state, info, rng = step(part, rng, state)
            state, rng = _hand_over(part, successor, rng, state)
            infos.append(info)
        return state, joined(infos[: len(self.parts)]), rng


class Mixture(Composite):
    """A step of one kernel, chosen in proportion to `weights`. In an ensemble all are computed.

    Args:
        kernels: All of one target.
        weights: One for each kernel; by default equal.
    """

    weights: Array

    def __init__(self, kernels: Sequence[Kernel], weights: ArrayLike | None = None) -> None:
        self.parts = tuple(kernels)
        self.weights = real_array(
            "weights", [1] * len(kernels) if weights is None else weights, above=0
        )
        if self.weights.shape != (len(self.parts),):
            raise ValueError(f"weights must hold {len(self.parts)} numbers, one for each kernel")

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        def through(part: Kernel, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
            state, rng = _hand_over(self.parts[0], part, rng, state)
            state, info, rng = part.step(rng, state)
            state, rng = _hand_over(part, self.parts[0], rng, state)
            return state, info, rng

        shapes = [jax.eval_shape(lambda p=part: through(p, rng, state)[1]) for part in self.parts]

        def branch(chosen: int) -> Any:
            def take(rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
                infos = jax.tree.map(jnp.zeros_like, shapes)
                state, infos[chosen], rng = through(self.parts[chosen], rng, state)
                return state, joined(infos), rng

            return take

        pick, rng = variates.categorical(rng, weights=self.weights)
        branches = [branch(index) for index in range(len(self.parts))]
        if not any(map(_joins_chains, jax.tree.leaves(self, is_leaf=_joins_chains))):
            return lax.switch(pick, branches, rng, state)
        each = [take(rng, state) for take in branches]
        return jax.tree.map(lambda *found: lax.select_n(pick, *found), *each)


def _joins_chains(node: Any) -> bool:
    return isinstance(node, JoinsChains)


class Repeat(Composite, MayBeReversible):
    """`times` steps of a kernel as one: multi-hit.

    Args:
        kernel: Any kernel.
        times: How often a step takes it.
    """

    times: int = eqx.field(static=True)

    def __init__(self, kernel: Kernel, times: int) -> None:
        self.parts, self.times = (kernel,), whole_number("times", times, least=1)

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        return repeated(self.parts[0], self.times, rng, state)

    def is_reversible(self) -> bool:
        return can_reverse(self.parts[0])

    def reversible_step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        return repeated(self.parts[0], self.times, rng, state, _reversible_step)


def repeated(
    kernel: Kernel, times: int | Array, rng: Generator, state: PyTree, step: Step = _plain_step
) -> tuple[PyTree, Info, Generator]:
    def once(kernel: Kernel, _: Array, carry: Any) -> Any:
        state, info, rng = step(kernel, carry[2], carry[0])
        return state, jax.tree.map(jnp.add, carry[1], info), rng

    none = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: kernel.step(rng, state)[1]))
    return lanes.loop(once, kernel, (state, none, rng), 0, times)
