"""Cluster updates."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jaxmc import variates
from jaxmc._checks import whole_number
from jaxmc._xla import stored
from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.geometry.shifts import take_nearby
from jaxmc.lattice.updates.components import label_components
from jaxmc.lattice.updates.kernel import LatticeKernel
from jaxmc.mcmc import Info
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng.generator import Generator


class _Clusters(LatticeKernel):
    """Acceptance is the share of sites that move.

    A bond opens with the probability `1 - exp(-beta cost)` if it is satisfied, whatever the sign of
    its coupling. So frustrated couplings are sampled correctly, but their clusters grow too large
    to help.
    """

    _needs: ClassVar[str] = "_embedding"

    def __check_init__(self) -> None:
        if getattr(self.model, "field", None) is not None:
            raise ValueError("a field breaks the symmetry that clusters flip: use Metropolis")

    @abc.abstractmethod
    def _choose(self, rng: Generator, labels: Array, symmetries: int) -> tuple[Array, Generator]:
        """For each site, the number of the symmetry that moves its cluster."""

    def _flip(self, rng: Generator, values: Array) -> tuple[Array, Array, Generator]:
        lattice, beta = self.model.lattice, self.model._single_beta()
        embedding, rng = self.model._embedding(rng)  # type: ignore[attr-defined]
        u, rng = rng.uniform((len(lattice.stencil), lattice.size))
        ahead, present = lattice.neighbours()[::2], lattice._present()[::2]
        bonds = [
            (u[k] > jnp.exp(-beta * embedding.cost(k, values, take_nearby(values, sites))))
            & present[k]
            for k, sites in enumerate(ahead)
        ]
        chosen, rng = self._choose(rng, label_components(lattice, bonds), embedding.symmetries)
        moved = (chosen != 0).sum(dtype=jnp.int32)
        return self.model.project(embedding.move(values, chosen)), moved, rng


class SwendsenWang(_Clusters):
    """Cut the whole lattice into clusters, and move each by a symmetry of its own."""

    def __init__(self, model: Model) -> None:
        self._adopt(model, None)

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        values, moved, rng = self._flip(rng, *state)
        return (values,), Info.of(moved, self.model.lattice.size), rng

    def _choose(self, rng: Generator, labels: Array, symmetries: int) -> tuple[Array, Generator]:
        picks, rng = variates.integers(rng, labels.shape, below=symmetries)
        (picks,) = stored([picks])
        return picks.at[labels].get(mode="promise_in_bounds"), rng

    def _relaxation_steps(self, start: PyTree) -> int:
        return 100 + 2 * max(self.model.lattice.shape)


class Wolff(_Clusters):
    """Move the cluster of a random site, `clusters` times.

    The number is fixed, since stopping once enough spins have flipped would be biased. Chains move
    in lockstep, so each cluster costs as much as a whole `SwendsenWang` step, which does more.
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

    def _choose(self, rng: Generator, labels: Array, symmetries: int) -> tuple[Array, Generator]:
        site, rng = variates.integers(rng, below=len(labels))
        other, rng = variates.integers(rng, below=symmetries - 1)
        return jnp.where(labels == labels[site], 1 + other, 0), rng

    def _relaxation_steps(self, start: PyTree) -> int:
        return 200 + self.model.lattice.size // self.clusters
