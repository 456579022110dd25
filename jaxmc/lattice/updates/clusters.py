"""Cluster updates."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmc import variates
from jaxmc._checks import whole_number
from jaxmc._xla import apart, site_count, stored
from jaxmc.lattice.checks import verdicts
from jaxmc.lattice.checks.verdicts import Claim
from jaxmc.lattice.contract.capabilities import Embedding, HasEmbedding
from jaxmc.lattice.contract.hints import breaking, hints_of
from jaxmc.lattice.contract.inheritance import is_outdated, is_overridden
from jaxmc.lattice.contract.model import Model, graph_of
from jaxmc.lattice.contract.neighbours import on_sites, take
from jaxmc.lattice.updates.bonds import at_each_site, can_be_taped, open_bonds, taped
from jaxmc.lattice.updates.components import label_components
from jaxmc.lattice.updates.growth import can_grow, grow_cluster
from jaxmc.lattice.updates.kernel import LatticeKernel, extent_of
from jaxmc.mcmc import Info
from jaxmc.mcmc.capabilities import HasTemporaries, JoinsChains, MayBeReversible, MayConserve
from jaxmc.mcmc.gradients import warn_if_differentiated
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import single_beta
from jaxmc.rng import Philox
from jaxmc.rng.generator import Generator


class _Clusters(LatticeKernel, JoinsChains, MayConserve, MayBeReversible):
    """Acceptance is the share of sites that move.

    A bond opens with the probability `1 - exp(-beta cost)` if it is satisfied, whatever the sign of
    its coupling. So frustrated couplings are sampled correctly, but their clusters grow too large
    to help. A cluster that holds a fixed site stays as it is. A field, or another term of one site
    that the reflection changes, decides whether a cluster moves.
    """

    _needs: ClassVar[tuple[Claim, ...]] = (verdicts.EMBEDDING,)

    def _check_model(self) -> None:
        if not verdicts.refusal(self.model, verdicts.EMBEDDING):
            self.conserved()  # which raises if a user's parameters allow no clusters
        super()._check_model()

    def conserved(self) -> str | None:
        def look() -> bool:
            one: Any = self.model.rung(0)
            return one.embedding(Philox(0))[0].is_ergodic

        try:
            model, is_ergodic = self.model, eqx.filter_eval_shape(look)
        except NotImplementedError as reason:
            raise ValueError(str(reason)) from None
        # A subclass with other terms and another proposal may have values that the parent lacks.
        has_more = is_outdated(model, "embedding") and is_overridden(model, "proposal", "embedding")
        return None if is_ergodic and not has_more else "values, but for a symmetry"

    @abc.abstractmethod
    def _choose(
        self, rng: Generator, embedding: Embedding, values: Array
    ) -> tuple[Array, Generator]:
        """For each site, the number of the symmetry that moves its cluster."""

    def _site_costs(
        self, rng: Generator, embedding: Embedding, values: Array
    ) -> tuple[Array | None, Generator]:
        """What moving each site adds to `beta H` beyond its bonds; None if it adds nothing."""
        if (model := breaking(self.model)) is None:
            return None, rng
        moved = embedding.move(values, jnp.ones(values.shape[-1], jnp.int32))
        costs = single_beta(self.model) * model.site_rises(values, moved)
        pinned, rng = model.pins(rng, values, moved)
        return costs if pinned is None else jnp.where(pinned, jnp.inf, costs), rng

    def _flip(self, rng: Generator, values: Array) -> tuple[Array, Array, Generator]:
        warn_if_differentiated(self.model)
        embedding, rng = self._model_as(HasEmbedding).embedding(rng)
        chosen, rng = self._choose(rng, embedding, values)
        moved = site_count(chosen != 0)
        new = self.model.project(embedding.move(values, chosen))
        if (held := hints_of(self.model).held_sites()) is not None:
            new = jnp.where(on_sites(held, new), values, new)  # to the last digit
        return new, moved, rng


class SwendsenWang(_Clusters, HasTemporaries):
    """Cut the whole lattice into clusters, and move each by a symmetry of its own.

    Swendsen and Wang, Phys. Rev. Lett. 58, 86 (1987).

    Args:
        model: One that is a `HasEmbedding`.
    """

    def __init__(self, model: Model) -> None:
        self._adopt(model, None)

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        values, moved, rng = self._flip(rng, *state)
        return (values,), Info.of(moved, self.model.lattice.size), rng

    def _choose(
        self, rng: Generator, embedding: Embedding, values: Array
    ) -> tuple[Array, Generator]:
        bonds, rng = open_bonds(self.model, embedding, values, rng)
        labels = label_components(graph_of(self.model), bonds)
        costs, rng = self._site_costs(rng, embedding, values)
        if costs is None:
            picks, rng = variates.integers(rng, labels.shape, below=embedding.symmetries)
        else:
            u, rng = rng.uniform(labels.shape)
            odds = jax.nn.sigmoid(-jnp.zeros_like(costs).at[labels].add(costs))
            picks = (u < odds).astype(jnp.int32)
        if (held := hints_of(self.model).held_sites()) is not None:
            picks = picks.at[labels].min(jnp.where(held, 0, embedding.symmetries))
        (picks,) = stored([picks])
        return apart(lambda picks: take(picks, labels), picks), rng

    def relaxation_steps(self, start: PyTree) -> int:
        return 100 + 2 * extent_of(self.model)

    def words_for_each_value(self) -> int:
        return 8


class Wolff(_Clusters):
    """Move the cluster of a random site, `clusters` times.

    The number is fixed, since stopping once enough spins have flipped would be biased. A CPU grows
    the one cluster. On an accelerator, chains move in lockstep and all clusters are labelled, so
    that each costs as much as a whole `SwendsenWang` step, which does more.

    Wolff, Phys. Rev. Lett. 62, 361 (1989).

    Args:
        model: One that is a `HasEmbedding`.
        clusters: How many a step moves.
    """

    clusters: int = eqx.field(static=True)

    def __init__(self, model: Model, clusters: int = 1) -> None:
        self._adopt(model, None)
        self.clusters = whole_number(
            "clusters", clusters, least=1, most=2**31 // model.lattice.size - 1
        )

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        def one(carry: tuple[Array, Generator], _: None) -> tuple[tuple[Array, Generator], Array]:
            values, moved, rng = self._flip(carry[1], carry[0])
            return (values, rng), moved

        (values, rng), moved = lax.scan(one, (state[0], rng), length=self.clusters)
        return (values,), Info.of(moved.sum(), self.clusters * self.model.lattice.size), rng

    def _choose(
        self, rng: Generator, embedding: Embedding, values: Array
    ) -> tuple[Array, Generator]:
        model, lattice = self.model, graph_of(self.model)
        if can_grow(lattice) and can_be_taped(model, rng):
            root, rng = variates.integers(rng, below=lattice.size)
            is_in, rng = grow_cluster(
                lattice, taped(lattice, model, embedding, values, root), root, rng
            )
        else:
            bonds, rng = open_bonds(model, embedding, values, rng)
            root, rng = variates.integers(rng, below=lattice.size)
            if can_grow(lattice):
                is_in, rng = grow_cluster(lattice, at_each_site(lattice, bonds), root, rng)
            else:
                labels = label_components(lattice, bonds)
                is_in = labels == labels[root]
        other, rng = variates.integers(rng, below=embedding.symmetries - 1)
        if (held := hints_of(model).held_sites()) is not None:
            is_in &= ~(is_in & held).any()
        costs, rng = self._site_costs(rng, embedding, values)
        if costs is not None:
            u, rng = rng.uniform()
            is_in &= u < jnp.exp(-jnp.where(is_in, costs, 0).sum())
        return jnp.where(is_in, 1 + other, 0), rng

    def relaxation_steps(self, start: PyTree) -> int:
        return 200 + self.model.lattice.size // self.clusters


def has_clusters(model: Model) -> bool:
    try:
        return isinstance(model, HasEmbedding) and bool(Wolff(model))
    except ValueError:  # these parameters allow none
        return False
