"""The multicanonical kernel."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc import stats
from jaxmc._checks import Notice, real_array, warn
from jaxmc.engine.job import Job
from jaxmc.engine.records import Records, Trace, widened
from jaxmc.engine.starts import Starts, as_arrays, sample_labels
from jaxmc.mcmc import Info, Kernel
from jaxmc.mcmc.capabilities import can_reverse, state_at
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import betas_of, varied_in
from jaxmc.mcmc.scouting import InSpace, Samples, Scouting
from jaxmc.mcmc.varied import ANCHORS
from jaxmc.methods.base import MOST_ROUNDS, AdaptiveMethod, Pilot
from jaxmc.methods.free_energies import FreeEnergies
from jaxmc.methods.multicanonical import adaptation, reweighting
from jaxmc.methods.multicanonical.axes import AlongParameter, AlongRecord, Axis, axis_of
from jaxmc.methods.multicanonical.weights import Weights, canonical
from jaxmc.results.estimators import TOTAL_ENERGY, Plain, with_status_of
from jaxmc.results.run import Run
from jaxmc.rng import Generator

MARGIN = 0.03  # enough to hold both phases of a transition whose beta is roughly known
_STAGES, _STAGE_STEPS = 8, 64
_FIRST_STEPS, _MOST_STEPS, _MOST_RECORDS = 128, 2**17, 2**22
_ENOUGH_CROSSINGS, _SETTLED, _FAR_OFF = 20, 0.4, 1.0


class Walker(NamedTuple):
    inner: PyTree
    energy: Array
    """The whole `H`."""
    heading: Array
    """1 after the highest energies, 2 after the lowest as well; else 0."""
    round_trips: Array


class Multicanonical(AdaptiveMethod):
    """Sample all energies of a range alike, and reweight to the betas of `kernel`.

    `jaxmc.sample` first learns the weights from the pooled histograms of its chains, and then
    freezes them. `run.estimate` gives every observable at the kernel's betas, and `log_partition`.
    The trace itself is not canonical. It also holds `total_energy`, its `log_weight`, and
    `round_trips` between the ends of the range. See also `jaxmc.density_of_states`.

    For a model from `jaxmc.over`, at one beta, it walks along the parameter instead. What it
    samples evenly, and records as `total_energy`, is then the change in `H` from one end of the
    values to the other, and `log_partition` counts from the first end.

    Berg and Neuhaus, Phys. Rev. Lett. 68, 9 (1992).

    Args:
        kernel: Any update with a beta. A step of it, at a beta that suits the present energy, is
            accepted or not by the weights. That takes detailed balance, so sweeps go there and
            back. If the kernel is not known to obey it, as one of your own is not, the weights are
            a mixture of canonical ones: still exact, but no help at a first-order transition.
        span: Two betas, whose energies are the ends of the range. By default they lie 3% beyond
            the kernel's. With a span from 0, `log_partition` is absolute for spins and gauge
            fields, and there are also `free_energy` and `entropy`.
        along: A record to sample evenly in place of the energy, such as "abs_magnetization". That
            helps if two phases differ in it, and hardly in their energy. All steps are then at one
            beta, so the kernel's betas must be close, and its update must obey detailed balance.

    >>> import jaxmc
    >>> model = jaxmc.models.Potts((8, 8), beta=1.4, states=10)
    >>> kernel = Multicanonical(jaxmc.lattice.HeatBath(model), span=(1.2, 1.6))
    """

    span: Array
    _axis: Axis = eqx.field(static=True, repr=False)

    takes_parameters = True

    def __init__(
        self, kernel: Kernel, span: ArrayLike | None = None, *, along: str | None = None
    ) -> None:
        self.kernel = self.admitted(kernel)
        self._axis, betas = axis_of(kernel, along), np.asarray(betas_of(kernel))
        if isinstance(self._axis, AlongParameter):
            if span is not None:
                raise ValueError("span is for beta: the values of a parameter span its range")
            span = np.array([0, betas.max()])
        if span is None:
            span = np.array([(1 - MARGIN) * betas.min(), (1 + MARGIN) * betas.max()])
        self.span = real_array("span", span, least=0)
        if self.span.shape != (2,) or not self.span[0] < self.span[1]:
            raise ValueError(f"span must be two betas, the smaller first, not {span}")
        if betas.min() < self.span[0] or betas.max() > self.span[1]:
            raise ValueError(f"the kernel's betas must lie within the span {self.span}")
        if along is not None and not (can_reverse(kernel) and self.span[0] > 0):
            raise ValueError(
                f"a walk along {along} needs betas above 0, and an update that obeys detailed "
                "balance, such as Metropolis"
            )
        self.learned = as_arrays(canonical(float(self.span.mean())))

    def saved_arguments(self) -> dict[str, Any]:
        own = {"along": self._axis.name if isinstance(self._axis, AlongRecord) else None}
        return own | ({"span": None} if varied_in(self) else {})

    def _at(self, strength: Array) -> Any:
        return self._axis.at(self.kernel, strength)

    def _strengths(self) -> np.ndarray:
        return self._axis.strengths(self.kernel)

    def init(self, rng: Generator, start: PyTree = None) -> tuple[Walker, Generator]:
        first = self._at(self.learned.betas[0]) if varied_in(self) else self.kernel.rung(0)
        inner, rng = first.init(rng, start)
        return Walker(inner, self._energy(inner), jnp.int32(0), jnp.int32(0)), rng

    def _energy(self, inner: PyTree) -> Array:
        return jnp.asarray(self._axis.conjugate(self.kernel, inner), float)

    def step(self, rng: Generator, state: Walker) -> tuple[Walker, Info, Generator]:
        """Draw a beta from the mixture, step at it, and accept by the weights over the mixture."""
        weights: Weights = self.learned
        (pick, toss), rng = rng.uniform(2)
        shares = jnp.cumsum(jax.nn.softmax(weights.log_shares(state.energy)))
        kernel = self._at(weights.betas[(shares[:-1] < pick).sum()])
        inner, rng = state_at(kernel, rng, state.inner)
        if not can_reverse(kernel):
            inner, info, rng = kernel.step(rng, inner)
            return self._arrived(state, inner, self._energy(inner)), info, rng
        moved, info, rng = kernel.reversible_step(rng, inner)
        energy = self._energy(moved)
        after, before = (
            weights.log_weight(x) - weights.log_mixture(x) for x in (energy, state.energy)
        )
        accepted = jnp.log(toss) < after - before
        kept = jax.tree.map(
            lambda new, old: jnp.where(accepted, new, old), (moved, energy), (inner, state.energy)
        )
        return self._arrived(state, *kept), info._replace(accepted=info.accepted * accepted), rng

    def _arrived(self, state: Walker, inner: PyTree, energy: Array) -> Walker:
        place = (energy - self.learned.lowest) / (self.learned.highest - self.learned.lowest)
        is_high, is_low = place >= 1 - adaptation.END_SHARE, place <= adaptation.END_SHARE
        heading = jnp.where(is_high, 1, jnp.where(is_low & (state.heading > 0), 2, state.heading))
        return Walker(inner, energy, heading, state.round_trips + (is_high & (state.heading == 2)))

    def position(self, state: Walker) -> PyTree:
        return self.kernel.position(state.inner)

    def observe(self, state: Walker) -> dict[str, Array]:
        weights = self.learned
        log_weight = weights.log_weight if can_reverse(self.kernel) else weights.log_mixture
        own = self._axis.record(self.kernel, state.inner)
        walk = {TOTAL_ENERGY: state.energy, "log_weight": log_weight(state.energy)}
        if isinstance(self._axis, AlongRecord):
            beta, energy = self._at(jnp.zeros(())).energy(state.inner)
            walk = {TOTAL_ENERGY: energy, "log_weight": walk["log_weight"] - beta * energy}
        return own | walk | {"round_trips": state.round_trips}

    def scouting(self) -> Scouting:
        return _OfTheWalk(describe(self._at(self.span[0])).scouting())

    def relaxation_steps(self, start: PyTree) -> int:
        return int(self.learned.steps) // 2

    def _walked(self, run: Run) -> tuple[np.ndarray, np.ndarray]:
        """What the weights are a function of, and their logs."""
        energies, logs = (np.asarray(run.trace[k], float) for k in (TOTAL_ENERGY, "log_weight"))
        if isinstance(self._axis, AlongRecord):
            logs += float(self._axis.middle(self.kernel)) * energies
            return np.asarray(run.trace[self._axis.name], float) * describe(self).size, logs
        return adaptation.sharpened(energies) if varied_in(self) else energies, logs

    def prepared(self, job: Job) -> Job:
        if isinstance(self._axis, AlongRecord) and job.settings.bins:
            raise ValueError(
                f"a walk along {self._axis.name} keeps every record: use thin, and not bins"
            )
        if sample_labels(self, job.starts, job.settings.chains) is not None:
            raise ValueError(
                "multicanonical weights suit one Hamiltonian: give all chains one sample of "
                "disorder as init, or use tempering or population annealing"
            )
        if not can_reverse(self.kernel):
            warn(
                "this update is not known to obey detailed balance, so the multicanonical weights "
                "cannot fill the gap of a first-order transition; Metropolis' can",
                Notice,
            )
        return job

    def after_round(self, job: Job, pilot: Pilot) -> Job:
        learn = self._walk if self.rounds else self._survey
        learned, positions = learn(job, pilot)
        kernel = self.having_learned(learned._replace(rounds=self.rounds + 1))
        return dataclasses.replace(job, kernel=kernel, starts=Starts(positions, each=True))

    def _survey(self, job: Job, pilot: Pilot) -> tuple[Weights, PyTree]:
        """Short canonical runs, heating from order and cooling from disorder."""
        (low, high), thin = np.asarray(self.span, float), job.settings.thin
        cooling = (np.geomspace if low else np.linspace)(low, high, _STAGES)
        betas, energies, ends = np.concatenate([cooling[::-1], cooling]), [], []
        starts, has_names = job.starts, describe(self).is_system and not describe(self).is_quenched
        for stage, beta in enumerate(betas):
            if has_names and stage % _STAGES == 0:
                starts = Starts("hot" if stage and not varied_in(self) else "cold", each=False)
            records = max(_STAGE_STEPS // thin, 4)
            run = pilot(self.having_learned(canonical(beta)), starts, records, thin)
            energies.append(self._walked(run)[0][:, records // 2 :].ravel())
            starts = Starts(run.positions, each=True)
            # Each stage leaves some chains behind, so that the next round starts everywhere.
            own = np.arange(job.settings.chains) * 5 % len(betas) == stage
            ends.append(jax.tree.map(lambda leaf, own=own: np.asarray(leaf)[own], starts.value))
        if isinstance(self._axis, AlongRecord):
            guess = adaptation.unsteered(np.array(energies))
        else:
            guess = adaptation.first_guess(betas, np.array(energies), np.array([low, high]))
        positions = jax.tree.map(lambda *parts: jnp.asarray(np.concatenate(parts)), *ends)
        return guess._replace(steps=_FIRST_STEPS), positions

    def _walk(self, job: Job, pilot: Pilot) -> tuple[Weights, PyTree]:
        steps, chains = int(self.learned.steps), job.settings.chains
        thin = max(job.settings.thin, chains * steps // _MOST_RECORDS)
        run = pilot(self, job.starts, max(steps // thin, 16), thin)
        energies, logs = self._walked(run)
        span = np.asarray(self.span, float) * (not isinstance(self._axis, AlongRecord))
        learned, change = adaptation.improved(self.learned, energies, logs, span)
        is_good = change < _SETTLED and adaptation.crossings(learned, energies) >= _ENOUGH_CROSSINGS
        is_last = steps >= _MOST_STEPS or self.rounds + 1 == MOST_ROUNDS
        if is_last and not is_good:
            warn(f"the multicanonical weights have not settled in rounds of {steps:,} steps")
        growth = 1 if is_good or is_last else 1.25 if change > _FAR_OFF else 2
        return learned._replace(
            steps=int(steps * growth), is_final=is_good or is_last
        ), run.positions

    def estimated(self, recorded: Iterable[str]) -> list[str]:
        return [name for name in recorded if name not in ("log_weight", ANCHORS)]

    def free_energies(self) -> FreeEnergies:
        if varied_in(self):
            return FreeEnergies(self._strengths(), describe(self).size, None)
        return FreeEnergies.of(self.kernel, float(self.span[0]))

    def log_bias(self, trace: Trace) -> np.ndarray:
        return widened(trace["log_weight"])

    def log_weights(self, trace: Trace) -> np.ndarray:
        return reweighting.log_weights(trace, self._strengths())

    def log_scale(self) -> np.ndarray:
        weights = jax.device_get(self.learned)
        at_knots = {TOTAL_ENERGY: weights.energies()[None], "log_weight": weights.knots[None]}
        return self.log_weights(at_knots).max((0, 1))

    def log_factors(self, trace: Trace) -> np.ndarray:
        """`(chains, steps, 1 + betas)`: the weights at the span's first beta, and the rest."""
        betas = np.append(widened(self.span)[0], self._strengths())
        return reweighting.log_weights(trace, betas)

    def estimate(self, name: str, records: Records, plain: Plain) -> stats.Estimate:
        if name == "round_trips":
            return plain(name)
        found = reweighting.estimate(name, records, plain, self.free_energies())
        is_along = isinstance(self._axis, AlongRecord)
        return with_status_of(found, plain(self._axis.name)) if is_along else found  # type: ignore[union-attr]


class _OfTheWalk(Scouting):
    """The update's own scouts. Nothing holds one up on a lattice, where defects melt."""

    inner: Scouting

    def has_scouts(self, start: PyTree) -> bool:
        return self.inner.has_scouts(start)

    def start(
        self, rng: Generator, start: PyTree, twin: Generator, index: Array
    ) -> tuple[PyTree, Generator]:
        return self.inner.start(rng, start, twin, index)

    def phase_count(self) -> int:
        return self.inner.phase_count()

    def start_in_phase(self, start: PyTree, twin: Generator, phase: Array) -> PyTree:
        return self.inner.start_in_phase(start, twin, phase)

    def landmarks(self, state: Walker) -> dict[str, Array]:
        return self.inner.landmarks(state.inner)

    def log_weight(self, state: Walker) -> Array:
        return self.inner.log_weight(state.inner)

    def is_vital(self, name: str) -> bool:
        return name == TOTAL_ENERGY or self.inner.is_vital(name)

    def patience(self) -> int:
        return self.inner.patience()

    def excused(self, chains: Samples, scouts: Samples, astray: np.ndarray) -> np.ndarray:
        is_in_space = isinstance(self.inner, InSpace)
        return (self.inner if is_in_space else Scouting()).excused(chains, scouts, astray)
