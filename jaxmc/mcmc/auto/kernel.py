"""Hamiltonian Monte Carlo with nothing to set."""

import copy
import dataclasses
import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.mcmc.auto.climb import climbed
from jaxmc.mcmc.auto.constraints import Constraints
from jaxmc.mcmc.auto.dynamics import Dynamics, Flight, Outcome, Place
from jaxmc.mcmc.auto.learned import Learned, Preconditioner
from jaxmc.mcmc.auto.trouble import Trouble, gathering
from jaxmc.mcmc.capabilities import HasScouts, HasWarmup, MayBeReversible, SharesState
from jaxmc.mcmc.description import Description, IsDescribed
from jaxmc.mcmc.divergences import FollowsGradients
from jaxmc.mcmc.kernel import Faults, Info, Kernel, Move, PyTree, with_faults
from jaxmc.mcmc.leaves import where
from jaxmc.mcmc.rules import chance, decide, metropolis
from jaxmc.mcmc.scouting import InSpace, Scouting
from jaxmc.mcmc.target import LogDensity, Target, as_real, refuse_outside_support, require_start
from jaxmc.rng import Generator

_LEAST_WARMUP, _LONGEST_WARMUP, _WARMUP_TIMES = 32, 256, 8


class State(NamedTuple):
    place: Place
    trouble: Trouble


class AutoHMC(
    Kernel, FollowsGradients, MayBeReversible, SharesState, HasWarmup, HasScouts, IsDescribed
):
    """Hamiltonian Monte Carlo that tunes itself, from all chains together.

    Before its warm-up, `jaxmc.sample` learns a preconditioner, a step size and a number of
    leapfrogs, and then freezes them. So the records are of an exact Markov chain, and `run.kernel`
    needs no more tuning. All chains take the same number of leapfrogs.

    The preconditioner is that of Seyboldt, Carlson and Carpenter, from positions and gradients. The
    leapfrogs minimise `tuning.Decorrelation` for their cost, after Hoffman, Radul and Sountsov.

    Args:
        log_density: From a position to the log of the target's density, up to a constant. It takes
            the parameters as they are meant, and needs no Jacobian.
        constraints: By each parameter's name, "positive", "ordered", "simplex", or bounds such as
            `(0, 1)` or `(2, None)`; or one of these for the whole position. "ordered" and
            "simplex" hold along the last axis.
        beta: It multiplies `log_density`: one number, or a list to sample them all.

    Attributes:
        leapfrogs: The gradients that one step takes.

    >>> import jaxmc
    >>> gamma = AutoHMC(lambda p: 2 * jnp.log(p["x"]) - p["x"], constraints={"x": "positive"})
    >>> run = jaxmc.sample(gamma, init={"x": 1.0}, chains=256, steps=500, seed=1)
    >>> print(f"{run.estimate('x').value:.1f}")
    3.0
    """

    _target: Target
    _constraints: Constraints = eqx.field(static=True)
    _learned: Learned
    _memory: Mapping[str, Any] | None
    """What the rounds of learning keep between them; None once they are over."""
    leapfrogs: int = eqx.field(static=True)

    def __init__(
        self, log_density: LogDensity, *, constraints: Any = None, beta: Any = 1.0
    ) -> None:
        self._target = Target(log_density, None, beta)
        self._constraints = Constraints.of(constraints)
        self._learned, self._memory, self.leapfrogs = _first_guess(), {}, 1

    @property
    def step_size(self) -> Array:
        """In the preconditioner's units, in which the target's widths are about 1."""
        return self._learned.step_size

    def init(self, rng: Generator, start: PyTree) -> tuple[State, Generator]:
        place = self._place(as_real(require_start(start)))
        return State(place, Trouble.none(place.free)), rng

    def _place(self, position: PyTree) -> Place:
        free, learned = self._constraints.free(position), self._learned.centre.shape
        if learned not in ((), free.shape):
            raise ValueError(
                f"this AutoHMC is tuned for {learned[-1]} coordinates, not {free.size}"
            )
        return dynamics_of(self).place(free, position)

    def check_starts(self, positions: PyTree) -> None:
        self._constraints.refuse_outside(positions := as_real(positions))
        refuse_outside_support(self._place, positions, "the log-density or its gradient")

    def position(self, state: State) -> PyTree:
        return state.place.position

    def step(self, rng: Generator, state: State) -> tuple[State, Info, Generator]:
        end, (log_ratio, _, is_divergent, is_nan), rng = self._trajectory(rng, state.place)
        accepted, info, rng = decide(rng, chance(metropolis, log_ratio))
        offsets = (end.last_sound - self._learned.centre) / self._learned.spread
        # No single one is held against a run, since lower gears may get through.
        faults = Faults(is_divergent.astype(jnp.int32), jnp.int32(0), is_nan.astype(jnp.int32))
        place = where(accepted, end.place, state.place)
        trouble = state.trouble.plus(is_divergent, offsets)
        return State(place, trouble), with_faults(info, faults), rng

    def moves(self, rng: Generator, state: State) -> tuple[list[Move | None], Generator]:
        end, (log_ratio, *_), rng = self._trajectory(rng, state.place)
        probability = chance(metropolis, log_ratio).probability
        move = Move(state.place.position, end.place.position, log_ratio, probability)
        return [jax.tree.map(lambda leaf: leaf[None], move)], rng

    def _trajectory(self, rng: Generator, place: Place) -> tuple[Flight, Outcome, Generator]:
        dynamics = dynamics_of(self)
        start, gear, rng = dynamics.launched(rng, place)
        end = dynamics.flown(start, start, gear.factor, self.leapfrogs)
        return end, dynamics.outcome(start, end, gear), rng

    def energy(self, state: State) -> tuple[Array, Array]:
        return self._target.beta, -state.place.log_density

    def state_format(self) -> Hashable:
        return id(self._target.log_density), self._constraints

    def relaxation_steps(self, start: PyTree) -> int:
        steps = _WARMUP_TIMES * np.max(np.asarray(self._learned.inefficiency))
        return 2 ** math.ceil(math.log2(np.clip(steps, _LEAST_WARMUP, _LONGEST_WARMUP)))

    def scouting(self) -> Scouting:
        dynamics = dynamics_of(self)
        return _InFreeSpace(lambda state: dynamics.log_weight(state.place), dynamics)

    def description_in(self, whole: Kernel) -> Description:
        return _Description(whole, self)


def _first_guess() -> Learned:
    """For any number of coordinates."""
    one: Any = np.ones((), jnp.result_type(float))
    unit = Preconditioner(one, one * np.zeros((1, 0), "f4"), one * np.zeros(0, "f4"))
    return jax.device_put(Learned(one / 10, unit, np.inf * one, 0 * one, one, one))


class _InFreeSpace(InSpace):
    """Scouts climb first, since their distances may be millions of the target's widths."""

    dynamics: Dynamics

    def start(
        self, rng: Generator, start: PyTree, twin: Generator, index: Array
    ) -> tuple[PyTree, Generator]:
        start = as_real(start)
        free, rng = super().start(rng, self.dynamics.constraints.free(start), twin, index)
        far = self.dynamics.place(free, start)
        return climbed(self.dynamics, far).position, rng

    def patience(self) -> int:
        return _LEAST_WARMUP  # the climb has taken them most of any way


@dataclasses.dataclass(frozen=True)
class _Description(Description):
    own: AutoHMC

    def divergences_gather(self, states: PyTree) -> str:
        def is_state(node: Any) -> bool:
            return isinstance(node, State)

        state = next(filter(is_state, jax.tree.leaves(states, is_leaf=is_state)))
        chains = state.place.log_density.ndim
        like = jax.tree.map(lambda x: np.zeros(x.shape[chains:], x.dtype), state.place.position)
        return gathering(state.trouble, self.own._constraints.labels(like))


class Knowledge(NamedTuple):
    """All that learning changes in an `AutoHMC`."""

    learned: Learned
    leapfrogs: int
    memory: Mapping[str, Any] | None


def dynamics_of(kernel: AutoHMC) -> Dynamics:
    return Dynamics(kernel._target, kernel._constraints, kernel._learned)


def knowledge_of(kernel: AutoHMC) -> Knowledge:
    return Knowledge(kernel._learned, kernel.leapfrogs, kernel._memory)


def _is_auto(node: Any) -> bool:
    return isinstance(node, AutoHMC)


def self_tuning_parts(kernel: Kernel) -> list[AutoHMC]:
    return list(filter(_is_auto, jax.tree.leaves(kernel, is_leaf=_is_auto)))


def is_untuned(kernel: Kernel) -> bool:
    return any(part._memory is not None for part in self_tuning_parts(kernel))


def require_tuned(kernel: Kernel, where: str) -> None:
    if is_untuned(kernel):
        raise ValueError(
            f"AutoHMC cannot tune itself {where}: run jaxmc.sample first, and use run.kernel"
        )


def knowing(kernel: Kernel, each: list[Knowledge] | None = None) -> Kernel:
    """With that in each of its `self_tuning_parts`; by default, with nothing learned."""
    remaining = iter(each or [])

    def taught(part: AutoHMC) -> AutoHMC:
        twin, new = copy.copy(part), next(remaining) if each else Knowledge(_first_guess(), 1, {})
        learned = jax.device_put(new.learned)
        vars(twin).update(_learned=learned, leapfrogs=new.leapfrogs, _memory=new.memory)
        return twin

    return jax.tree.map(lambda x: taught(x) if _is_auto(x) else x, kernel, is_leaf=_is_auto)
