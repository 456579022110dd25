"""Metropolis sweeps."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._checks import whole_number
from jaxmc._saving import Saved
from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.contract.model import Model, graph_of, layout_of
from jaxmc.lattice.contract.neighbours import on_sites
from jaxmc.lattice.contract.potts import uncounted
from jaxmc.lattice.storage.choosing import choose_storage
from jaxmc.lattice.storage.flip_table import FlipTable, FlipTerms, metropolis_table
from jaxmc.lattice.storage.packed import PackedSpins
from jaxmc.lattice.storage.weighted import FlipRule, WeightedSpins
from jaxmc.lattice.updates import one_word
from jaxmc.lattice.updates.kernel import LocalUpdate, Updated
from jaxmc.lattice.updates.proposals import OtherState
from jaxmc.mcmc import Info, Move, Proposal
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import single_beta
from jaxmc.mcmc.proposals import checked_proposal, require_same_layout
from jaxmc.mcmc.rules import RULES, Rule, as_rule, chance, metropolis
from jaxmc.rng import Generator

_HOPELESS = 50  # a cost beyond which exp would only give subnormal numbers


class Metropolis(LocalUpdate):
    """One sweep, in which each site tries a new value and keeps it by the rule.

    For discrete values, Metropolis' rule is damped to `q min(1, exp(-beta ΔH))`. With `q = 1`, a
    flip that costs nothing is certain, and a sweep is not ergodic: at `beta = 0`, on a chain, or
    from a striped state, it cycles for ever. So `q` is 63/64, and falls towards 1/2 at high
    temperature, where nearly every flip would be taken. Detailed balance is untouched.

    Metropolis et al., J. Chem. Phys. 21, 1087 (1953).

    Args:
        model: The model to sample.
        proposal: How a site finds a value to try; by default the model's own.
        rule: As in `mcmc.MetropolisHastings`.
        hits: Trials at each site, against an environment that is computed once.
        order: "checkerboard"; or, only for comparison and slowly, "typewriter" or "random".
    """

    proposal: Proposal
    rule: Rule
    hits: int = eqx.field(static=True)

    def __init__(
        self,
        model: Model,
        proposal: Proposal | None = None,
        *,
        rule: str | Rule = "metropolis",
        hits: int = 1,
        order: str = "checkerboard",
    ) -> None:
        self.rule, self.hits = as_rule(rule), whole_number("hits", hits, least=1)
        is_plain = proposal is None and self.rule is metropolis and hits == 1
        self._adopt(model, order, packs="proposal" if is_plain else None)
        self.proposal = checked_proposal(model.proposal() if proposal is None else proposal)

    def saved_arguments(self) -> dict[str, Any]:
        rule = next((name for name, known in RULES.items() if known is self.rule), self.rule)
        is_own = type(self.proposal) is type(self.model.proposal())
        packs = isinstance(self._wider_packing or self._storage, PackedSpins | WeightedSpins)
        is_private = isinstance(self.proposal, OtherState) or not isinstance(self.proposal, Saved)
        is_implied = is_own and (packs or is_private)
        proposal = None if is_implied else self.proposal
        return super().saved_arguments() | {"rule": rule, "proposal": proposal}

    def _flip_table(self, terms: FlipTerms) -> FlipTable:
        return metropolis_table(terms, self._damping())

    def _flip_rule(self, strength: Array) -> FlipRule:
        return FlipRule(lambda x: jnp.exp(-jnp.clip(x, 0, _HOPELESS)), self._damping(strength))

    def moves(self, rng: Generator, state: PyTree) -> tuple[list[Move | None], Generator]:
        if isinstance(storage := self._storage_of(state), PackedSpins):
            return [None], rng
        chosen: Any = slice(None)
        if (held := hints_of(self.model).held_sites()) is not None:  # free sites stand in for them
            storage, state = choose_storage(graph_of(self.model), None), (storage.values(state),)
            chosen = jnp.argsort(held)[jnp.arange(held.size) % jnp.maximum((~held).sum(), 1)]
        move, rng = self._trial(rng, *storage.look(self._swept_model(), state))
        move = move._replace(probability=jnp.nan_to_num(move.probability))
        return [jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0)[chosen], move)], rng

    def _swept_model(self) -> Model:
        return self.model if isinstance(self.proposal, OtherState) else uncounted(self.model)

    def _damping(self, strength: Array | int = 1) -> Array:
        dearest = 2 * single_beta(self.model) * (self.model.lattice.coordination * strength)
        return 1 - jnp.maximum(jnp.floor(32 * jnp.exp(-dearest)), 1) / 64

    def _trial(self, rng: Generator, values: Array, environment: PyTree) -> tuple[Move, Generator]:
        """An invalid move has the probability NaN, so that its count needs no energies."""
        proposed, log_hastings, rng = self.proposal.propose(rng, values)
        require_same_layout(proposed, values)
        energy = self._swept_model().local_energy
        before, after = (energy(x, environment) for x in (values, proposed))
        log_ratio = single_beta(self.model) * (before - after) + log_hastings
        odds = chance(self.rule, log_ratio)
        probability = jnp.exp(jnp.where(odds.invalid, jnp.nan, odds.log_probability))
        if self.rule is metropolis and self.proposal.is_discrete:
            probability *= self._damping()
        return Move(values, proposed, log_ratio, probability), rng

    def _update(self, rng: Generator, values: Array, environment: PyTree) -> Updated:
        if isinstance(self.proposal, OtherState) and self.rule is metropolis and self.hits == 1:
            return self._by_one_word(self.proposal, rng, values, environment)

        def hit(carry: tuple[Array, Generator], _: None) -> tuple[Any, list[Array]]:
            move, rng = self._trial(carry[1], carry[0], environment)
            u, rng = rng.uniform(move.probability.shape)
            accepted, odds = u < move.probability, chance(self.rule, move.log_ratio)
            new = jnp.where(on_sites(accepted, values), move.proposed, move.current)
            return (new, rng), [accepted, jnp.isnan(move.probability), odds.clipped]

        if self.hits == 1:
            (new, rng), counts = hit((values, rng), None)
        else:
            (new, rng), counts = lax.scan(hit, (values, rng), length=self.hits)
            counts = [each.sum(0, dtype=jnp.int32) for each in counts]
        return self.model.project(new), counts, rng

    def _by_one_word(
        self, proposal: OtherState, rng: Generator, values: Array, environment: PyTree
    ) -> Updated:
        def log_ratio(new: Array) -> Array:
            before, after = (self.model.local_energy(x, environment) for x in (values, new))
            return single_beta(self.model) * (before - after)

        new, rng = one_word.update(proposal, log_ratio, rng, values)
        never = np.zeros(values.shape, bool)  # a table has no NaN
        return new, [new != values, never, never], rng

    def _info(self, counts: Array) -> Info:
        return Info.of(
            counts[0], self.hits * layout_of(self.model).graph.size, counts[1], counts[2]
        )
