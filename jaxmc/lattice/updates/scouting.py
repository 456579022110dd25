"""Scouts on a lattice: hot ones for a cold start, cold for a hot one, and one in each phase."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import entr

from jaxmc.lattice.contract.capabilities import HasPhases
from jaxmc.lattice.contract.hints import disordered, hints_of
from jaxmc.lattice.contract.inheritance import is_outdated
from jaxmc.lattice.contract.model import Model, layout_of, reported
from jaxmc.lattice.updates.proposals import Choice
from jaxmc.lattice.updates.starts import is_ordered, phases_of
from jaxmc.mcmc.kernel import Kernel, PyTree
from jaxmc.mcmc.parameters import varied_in
from jaxmc.mcmc.scouting import Samples, Scouting
from jaxmc.rng import Generator, Philox

_NEGLIGIBLE_COST = 7  # of beta H: a weight below 1 in 1000
_NEGLIGIBLE_VARIANCE, _RAREST_SEEN = 1e-3, 1e-4
_LARGEST_DEFECT = 1 / 4  # of the energy of complete disorder
_FEWEST_THROUGH = 1 / 8
_HOPELESS_COST, _SPREADS = 20, 3  # the entropy is bounded from one configuration, which scatters
_FAR = 0.4


class OnLattice(Scouting):
    kernel: Kernel
    model: Model

    def has_scouts(self, start: PyTree) -> bool:
        is_changed = is_outdated(self.model, "is_cold_start_safe") or isinstance(
            self.model, HasPhases
        )
        if not is_ordered(start) or start == "up" or is_changed or varied_in(self.model):
            return True
        return not hints_of(self.model).is_cold_start_safe()

    def start(
        self, rng: Generator, start: PyTree, twin: Generator, index: Array
    ) -> tuple[PyTree, Generator]:
        model, is_named = self.model, start is None or isinstance(start, str)
        if disordered(model):
            hot, rng = model.start(rng, True)
            return self._on_the_sample_of(start, twin, hot), rng
        if is_named:
            return "hot" if is_ordered(start) else "cold", rng
        hot, rng = model.start(rng, True)
        cold, rng = model.start(rng, False)
        return jax.tree.map(lambda a, b: jnp.where(index % 2, a, b), hot, cold), rng

    def _on_the_sample_of(self, start: PyTree, twin: Generator, position: PyTree) -> PyTree:
        if (model := disordered(self.model)) is None:
            return position
        is_named = start is None or isinstance(start, str)
        own = self.model.start(twin, not is_ordered(start))[0] if is_named else start
        return model.with_disorder_of(position, own)

    def phase_count(self) -> int:
        return len(eqx.filter_eval_shape(lambda: phases_of(self.model.rung(0))))

    def start_in_phase(self, start: PyTree, twin: Generator, phase: Array) -> PyTree:
        """One that the model's constraints forbid gives way to a cold start."""
        own = jax.tree.map(lambda *each: jnp.stack(each)[phase], *phases_of(self.model))
        is_allowed, cold = jnp.isfinite(self.model.energy(own)), self.model.start(twin, False)[0]
        own = jax.tree.map(functools.partial(jnp.where, is_allowed), own, cold)
        return self._on_the_sample_of(start, twin, own)

    def distances(self, state: PyTree) -> Array:
        """The share of sites that differ: at all for few states, and else by more than 1."""
        if not (phases := phases_of(self.model)):
            return super().distances(state)
        position, layout = self.kernel.position(state), layout_of(self.model)
        if model := disordered(self.model):
            phases = [model.with_disorder_of(phase, position) for phase in phases]
        gaps = (layout.to_sites(phase) - layout.to_sites(position) for phase in phases)
        squares = ((abs(x.astype(float)) ** 2).reshape(-1, x.shape[-1]).sum(0) for x in gaps)
        return jnp.stack([(x > (0 if self._states() else 1)).mean() for x in squares])

    def _states(self) -> int | None:
        proposal = self.model.proposal()
        proposal = getattr(proposal, "inner", proposal)
        return len(proposal.values) if isinstance(proposal, Choice) else None

    def outweighed(self, chains: Samples, scouts: Samples, astray: np.ndarray) -> np.ndarray:
        """Those whose phase no entropy could make good, and those that left it for a defect.

        A higher energy alone is no excuse, since entropy decides a first-order transition. But if a
        share `p` of the sites differ from a fixed pattern, the entropy of one is at most
        `-p ln p - (1 - p) ln(1 - p) + p ln(states - 1)`.
        """
        size, distances = self.model.lattice.size, scouts.distances[:, 0]
        levels = chains.records["energy"][..., 0].mean(1)
        levels = levels if disordered(self.model) else levels.mean(0)
        cost = (
            size * np.ravel(self.model.beta) * (scouts.records["energy"][..., 0].mean(1) - levels)
        )
        found = np.zeros(cost.shape, bool)
        if states := self._states():
            p = np.minimum(distances.min(-1), 1 - 1 / states)
            entropy = size * (entr(p) + entr(1 - p) + p * np.log(states - 1))
            found = cost > entropy + _SPREADS * np.sqrt(entropy * np.log(size)) + _HOPELESS_COST
        if disordered(self.model):
            return found
        has_left = np.diagonal(distances, axis1=0, axis2=2).T > _FAR
        return found | self._are_defects(chains, scouts, has_left & _got_through(astray))

    def landmarks(self, state: PyTree) -> dict[str, Array]:
        return hints_of(self.model).find_sectors(self.kernel.position(state))

    def is_vital(self, name: str) -> bool:
        return name in reported(self.model)

    def excused(self, chains: Samples, scouts: Samples, astray: np.ndarray) -> np.ndarray:
        """Those left with a wall or a vortex: too costly to matter, yet too cheap to be a phase.

        Where little else is excited, even a rare defect makes most of the specific heat. Other
        scouts must have got through, to show that the quench does lead to the chains.
        """
        return self._are_defects(chains, scouts, astray & _got_through(astray))

    def _are_defects(self, chains: Samples, scouts: Samples, among: np.ndarray) -> np.ndarray:
        size, beta = self.model.lattice.size, np.ravel(self.model.beta)
        energies = size * chains.records["energy"][..., 0]
        level = energies.mean((0, 1))
        excess = size * scouts.records["energy"][..., 0].mean(1) - level
        weight = size * np.exp(-beta * excess)  # a defect may lie anywhere
        telling = _NEGLIGIBLE_VARIANCE * np.maximum(energies.var((0, 1)) / excess**2, _RAREST_SEEN)
        is_costly = (beta * excess > _NEGLIGIBLE_COST) & (weight < telling)
        excused = among & is_costly
        if not excused.any():
            return excused
        disorder = np.asarray(_hot_energy(self.model), float) - level
        return excused & (excess < _LARGEST_DEFECT * disorder)


def _got_through(astray: np.ndarray) -> np.ndarray:
    return (~astray).mean(0) >= _FEWEST_THROUGH


@eqx.filter_jit
def _hot_energy(model: Model) -> Array:
    """At each rung, if they differ."""

    def of(one: Model) -> Array:
        return one.energy(one.start(Philox(0), True)[0])

    if not varied_in(model):
        return of(model)
    return jax.vmap(lambda index: of(model.rung(index)))(jnp.arange(len(model.beta)))
