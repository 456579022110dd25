"""Parallel tempering."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._checks import some_of, whole_number
from jaxmc._xla import lanes
from jaxmc.engine.job import Job
from jaxmc.engine.ladder import TRAFFIC, Ladder, LadderState, on_each_rung
from jaxmc.engine.records import Records, Trace, widened
from jaxmc.mcmc import Info, Kernel
from jaxmc.mcmc.capabilities import HasBetas, HasReplicas, first_with, format_of, state_at
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.gradients import warn_if_differentiated
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.leaves import as_record
from jaxmc.mcmc.nesting import require_outermost
from jaxmc.mcmc.parameters import betas_of, ladder_size, varied_in, with_betas
from jaxmc.methods.base import Method
from jaxmc.methods.free_energies import FreeEnergies
from jaxmc.results.estimators import TOTAL_ENERGY, Plain, in_records, with_status_of
from jaxmc.rng import Generator
from jaxmc.stats import Estimate
from jaxmc.stats.result import flag
from jaxmc.stats.status import Status

MOST_RUNGS = 10_000
_FEWEST_SWAPS = 200


class Traffic(NamedTuple):
    swap_rate: Array
    """`(betas - 1,)`."""
    heading: Array
    """`(betas,)`: 1 if the replica there has seen the first beta, 2 if then the last; else 0."""
    round_trips: Array


class _ByBeta(NamedTuple):
    """The weights of a ladder's configurations, if one Hamiltonian gives them all."""

    betas: Array
    energies: Array

    @classmethod
    def of(cls, ladder: Ladder, states: PyTree) -> "_ByBeta":
        return cls(*on_each_rung(ladder, type(ladder.kernel).energy, states))

    def gains(self) -> Array:
        """In the log weight, if each two neighbours swap."""
        return _along_betas(jnp.diff(self.betas), self.energies) * jnp.diff(self.energies, axis=0)

    def after(self, swaps: Array) -> "_ByBeta":
        return _ByBeta(self.betas, _swapped(swaps, self.energies))


class _ByRung(NamedTuple):
    costs: list[Array]
    """`beta H` of each rung's configuration on the rungs around it, from the lowest one up."""

    @classmethod
    def of(cls, ladder: Ladder, states: PyTree) -> "_ByRung":
        """A step moves a configuration by up to two rungs."""
        rungs = np.arange(ladder_size(ladder) or 0)

        def cost(index: Any, state: PyTree) -> Array:
            return jnp.multiply(*ladder.rung(index).energy(state))

        around = np.add.outer(rungs, np.arange(-2, 3)).clip(0, rungs[-1])
        return cls(list(jax.vmap(jax.vmap(cost, (0, None)), out_axes=1)(around, states)))

    def gains(self) -> Array:
        below, own, above = self.costs[len(self.costs) // 2 - 1 :][:3]
        return (own - above)[:-1] + (own - below)[1:]

    def after(self, swaps: Array) -> "_ByRung":
        """One rung less is known on either side."""
        none = jnp.zeros_like(swaps[:1])
        rose, sank = jnp.concatenate([none, swaps]), jnp.concatenate([swaps, none])
        return _ByRung(
            [
                jnp.where(rose, jnp.roll(above, 1, 0), jnp.where(sank, jnp.roll(below, -1, 0), own))
                for below, own, above in zip(*(self.costs[k:] for k in range(3)), strict=False)
            ]
        )


class Tempering(Ladder, Method):
    """After each step of `kernel`, neighbouring betas of a chain try to swap their positions.

    List the betas in order. A run also records `swap_rate`, the swap probability of each pair of
    neighbours, and `round_trips`, how many replicas of a chain have so far gone from the first beta
    to the last and back. With `lattice.Replicas`, both are of the first of those.

    On a lattice, `run.estimate` also gives `log_partition` per site, less that at the smallest
    beta. If that is 0, it is absolute for spins and gauge fields, and there are also `free_energy`
    and `entropy`. For any other kernel, ask for it with `measure="log_partition"`, which records
    `total_energy`.

    For a model from `jaxmc.over`, neighbouring rungs swap in the same way, by the weight of each
    configuration under the other's Hamiltonian. There are then no free energies, and no `rungs`.

    Hukushima and Nemoto, J. Phys. Soc. Jpn. 65, 1604 (1996).

    Args:
        kernel: An update with several betas.
        measure: "log_partition", to record what that needs and to show it in tables.
        rungs: "auto", or a number of betas. Then `kernel` has two betas, and `jaxmc.sample` first
            finds the ladder between them, as `jaxmc.choose_ladder` does.
    """

    measure: tuple[str, ...] = eqx.field(static=True)
    rungs: int | str | None = eqx.field(static=True)
    """None once the ladder has been chosen."""

    takes_replicas = takes_parameters = True

    def __init__(
        self, kernel: Kernel, *, measure: str | Sequence[str] = (), rungs: int | str | None = None
    ) -> None:
        size = ladder_size(kernel) if isinstance(kernel, Kernel) else None
        if size and (varied := varied_in(kernel)) and (measure or rungs is not None):
            raise ValueError(
                f"a chosen ladder and log_partition are of beta alone, and not of {varied.names[0]}"
            )
        if rungs is not None:
            ends = np.ravel(betas_of(self.admitted(kernel)))
            if len(ends) != 2 or ends[0] == ends[1]:
                raise ValueError(f"give two different betas, the ends of the ladder, not {ends}")
            if rungs != "auto":
                rungs = whole_number("rungs", rungs, least=2, most=MOST_RUNGS)
        if size is None or size < 2:
            require_outermost(self, first_with(kernel, HasBetas))
            raise ValueError("tempering needs a kernel with two or more betas")
        self.kernel, self.rungs = self.admitted(kernel), rungs
        self.measure = some_of("observable to measure", measure, ["log_partition"])

    @property
    def betas(self) -> Array:
        return betas_of(self.kernel)

    def init_each(self, rng: Generator, starts: PyTree) -> tuple[LadderState, Generator]:
        state, rng = super().init_each(rng, starts)
        size = ladder_size(self) or 0
        heading = jnp.zeros(size, jnp.int32).at[0].set(1)
        return state._replace(extra=Traffic(jnp.zeros(size - 1), heading, jnp.int32(0))), rng

    def step(self, rng: Generator, state: LadderState) -> tuple[LadderState, Info, Generator]:
        state, info, rng = super().step(rng, state)
        weights = (_ByRung if varied_in(self) else _ByBeta).of(self, state.states)
        warn_if_differentiated(weights)
        size = len(self.betas)
        u, rng = rng.uniform(weights.gains().shape)
        moves, (rates, heading, trips), replicas = [], state.extra, first_with(self, HasReplicas)
        for parity in (0, 1):
            active = np.arange(size - 1) % 2 == parity
            chance = jnp.exp(jnp.minimum(weights.gains(), 0))
            swaps = _along_betas(active, u) & (u < chance)
            moves.append(functools.partial(_swapped, swaps))
            weights = weights.after(swaps)
            if replicas:  # the traffic is that of the first
                chance, swaps = chance[:, 0], swaps[:, 0]
            heading, rates = _swapped(swaps, heading), jnp.where(active, chance, rates)
            trips += heading[0] == 2
            heading = heading.at[0].set(1).at[-1].set(jnp.where(heading[-1] > 0, 2, 0))
        if replicas:
            states = replicas.rearranged(state.states, lambda x: moves[1](moves[0](x)))
        else:
            order = moves[1](moves[0](jnp.arange(size)))
            states = jax.tree.map(lambda leaf: leaf[order], state.states)
        rngs = state.rngs
        if format_of(self.kernel) is None:
            states, rngs = on_each_rung(self, state_at, rngs, states)
        return LadderState(states, rngs, Traffic(rates, heading, trips)), info, rng

    def observe(self, state: LadderState) -> dict[str, Array]:
        own = super().observe(state) or as_record(self.position(state), "position")
        if self.measure and not describe(self).is_system:
            own[TOTAL_ENERGY] = on_each_rung(self, type(self.kernel).energy, state.states)[1]
        return {**own, **{name: getattr(state.extra, name) for name in TRAFFIC}}

    def prepared(self, job: Job) -> Job:
        if self.rungs and job.starts.each:
            raise ValueError(
                "init_each needs the betas, which rungs leaves open: use choose_ladder"
            )
        return job

    def free_energies(self) -> FreeEnergies | None:
        return FreeEnergies.of(self.kernel, float(self.betas.min())) if self._has_energies else None

    @property
    def _has_energies(self) -> bool:
        return bool(self.measure or describe(self).is_system) and not varied_in(self)

    def featured(self) -> list[str]:
        return self.thermodynamics() if self.measure else []

    def log_factors(self, trace: Trace) -> np.ndarray | None:
        """`(chains, steps, betas - 1, 2)`: both neighbours, reweighted to the beta between them.

        The time grows as the number of betas, where that of `stats.Reweighter` grows as its square.
        """
        if not self._has_energies:
            return None
        energies, halves = self._energies(trace), np.diff(widened(self.betas)) / 2
        return np.stack([-halves * energies[..., :-1], halves * energies[..., 1:]], -1)

    def _energies(self, trace: Trace) -> np.ndarray:
        return widened(trace[_energy_name(self)]) * describe(self).size

    def estimate(self, name: str, records: Records, plain: Plain) -> Estimate:
        if name in records.trace or name in self.derived() or not (at := self.free_energies()):
            return plain(name)

        def log_ratios(logs: Any) -> Any:
            totals = jnp.cumsum(jnp.pad(logs[:, 0] - logs[:, 1], (1, 0)))
            return totals - totals[at.betas.argmin()]

        found = at.estimate(name, records, log_ratios, self._energies(records.trace))
        swaps = records.wide("swap_rate").sum((0, 1)) * records.bin_size
        broken = np.maximum(at.betas[1:], at.betas[:-1])[swaps < _FEWEST_SWAPS]
        found = flag(found, at.betas >= broken.min(initial=np.inf), Status.NOT_COVERED)
        return with_status_of(in_records(found, records), plain(_energy_name(self)))


def on_ladder(ends: Tempering, betas: Any) -> Tempering:
    inner = with_betas(ends.kernel.rung(0), jnp.asarray(np.asarray(betas), float))
    return Tempering(inner, measure="log_partition")


def _energy_name(kernel: Kernel) -> str:
    return "energy" if describe(kernel).is_system else TOTAL_ENERGY


def _along_betas(values: Any, like: Array) -> Array:
    return jnp.expand_dims(values, range(values.ndim, like.ndim))


def _swapped(swaps: Array, values: Array) -> Array:
    """Neighbours along the first axis change places where `swaps` is set between them."""
    return lanes.along_first_axis(_swapped_along, _along_betas(swaps, values), values)


def _swapped_along(axis: int, swaps: Array, values: Array) -> Array:
    none = jnp.zeros_like(lax.slice_in_dim(swaps, 0, 1, axis=axis))
    kept = jnp.where(jnp.concatenate([none, swaps], axis), jnp.roll(values, 1, axis), values)
    return jnp.where(jnp.concatenate([swaps, none], axis), jnp.roll(values, -1, axis), kept)
