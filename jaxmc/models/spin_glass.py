"""The Edwards-Anderson spin glass, with a sample of disorder for each chain."""

import math
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmc import variates
from jaxmc._checks import one_of
from jaxmc.lattice import Graph, Lattice, Model, Neighbours
from jaxmc.lattice.contract import hints
from jaxmc.lattice.contract.capabilities import HasConditional, HasMeasurements, View
from jaxmc.lattice.geometry.grid import as_lattice, both_ways, is_torus
from jaxmc.lattice.geometry.rows import all_rows, has_hubs
from jaxmc.mcmc import Proposal
from jaxmc.mcmc.parameters import as_betas, single_beta
from jaxmc.models.couplings import over_bonds, refuse_self_bonds, refuse_weights
from jaxmc.models.spins import Shape
from jaxmc.rng import Generator

Sample = dict[str, Array]


class _FlipSpin(Proposal):
    is_discrete: ClassVar[bool] = True

    def propose(self, rng: Generator, position: Array) -> tuple[Array, float, Generator]:
        return position.at[0].multiply(-1), 0.0, rng


class _WithCouplings(hints.Layout):
    graph: Lattice

    def to_sites(self, position: Sample) -> Array:
        return jnp.vstack([position["spins"].ravel(), both_ways(self.graph, position["couplings"])])

    def from_sites(self, values: Array) -> Sample:
        fields = values.reshape(-1, *self.graph.shape)
        return {"spins": fields[0].astype(jnp.int8), "couplings": fields[1::2]}


class _OnGraph(hints.Layout):
    graph: Graph

    def to_sites(self, position: Sample) -> Array:
        bonds = all_rows(self.graph).halves >> 1
        return jnp.vstack([position["spins"], position["couplings"][bonds]])

    def from_sites(self, values: Array) -> Sample:
        _, halves, present, *_ = all_rows(self.graph)
        places = np.flatnonzero(present)[np.argsort(halves[present])[::2]]
        return {"spins": values[0].astype(jnp.int8), "couplings": values[1:].ravel()[places]}


class SpinGlass(
    Model,
    HasConditional,
    HasMeasurements,
    hints.HasLayout,
    hints.HasPacking,
    hints.HasDisorder,
    hints.HasOverlap,
    hints.Hints,
):
    """Spins ±1 with `H = -Σ J s s'`, where each chain draws its own "bimodal" (±1) or "normal" `J`.

    A position is `{"spins": shape, "couplings": lattice.bond_shape}`; pass such starts to choose
    the disorder. A chain has the same couplings at all betas, and estimates average over the
    disorder. `lattice.Replicas` measures the overlap.
    A site's value is its spin, followed by its coupling in each direction, which never changes.

    Args:
        shape: The extents of a periodic hypercubic lattice, or any `Lattice` or `Graph`.
        beta: The inverse temperature: one number, or a list to sample them all in one ensemble.
        disorder: "bimodal" or "normal".
    """

    disorder: str = eqx.field(static=True)

    def __init__(self, shape: Shape, *, beta: ArrayLike, disorder: str = "bimodal") -> None:
        self.lattice, self.beta = as_lattice(shape), as_betas(beta)
        self.disorder = one_of("disorder", disorder, ("bimodal", "normal"))

    def __check_init__(self) -> None:
        refuse_self_bonds(self.lattice)
        refuse_weights(self)
        if isinstance(self.lattice, Graph) and has_hubs(self.lattice):
            raise ValueError(
                f"{self.lattice} has hubs, and each site of a SpinGlass keeps room for the most "
                "couplings that any has: give a sample of couplings to Ising instead"
            )

    def site_layout(self) -> hints.Layout:
        return (_OnGraph if isinstance(self.lattice, Graph) else _WithCouplings)(self.lattice)

    def overlap_vectors(self, position: Sample) -> Array:
        return position["spins"].reshape(1, -1)

    def is_isotropic(self) -> bool:
        return is_torus(self.lattice)

    def spin_packing(self) -> hints.Packing | None:
        return hints.Packing(None, self._per_site) if self.disorder == "bimodal" else None

    def energy(self, position: Sample) -> Array:
        spins, sets = position["spins"].ravel(), position["couplings"]
        sets = sets[None] if isinstance(self.lattice, Graph) else sets.reshape(len(sets), -1)
        return -over_bonds(self.lattice, spins, lambda k, here, ahead: sets[k] * here * ahead)

    def environment(self, neighbours: Neighbours) -> Array:
        return neighbours.total(
            lambda direction, v: neighbours.own[1 + direction] * v[0].astype(float)
        )

    def local_energy(self, values: Array, environment: Array) -> Array:
        return -values[0] * environment

    def proposal(self) -> Proposal:
        return _FlipSpin()

    def conditional(
        self, rng: Generator, values: Array, environment: Array
    ) -> tuple[Array, bool, Generator]:
        u, rng = rng.uniform(environment.shape)
        up = u < jax.nn.sigmoid(2 * single_beta(self) * environment)
        return values.at[0].set(jnp.where(up, 1, -1).astype(values.dtype)), True, rng

    def start(self, rng: Generator, hot: bool) -> tuple[Sample, Generator]:
        size, bonds = self.lattice.size, self.lattice.bond_shape
        noise, rng = variates.normal(rng, size + math.prod(bonds))
        signs = jnp.where(noise < 0, -1, 1).astype(jnp.int8)
        spins = signs[:size].reshape(self.lattice.shape)
        return {
            "spins": spins if hot else jnp.ones_like(spins),
            "couplings": (signs if self.disorder == "bimodal" else noise)[size:].reshape(bonds),
        }, rng

    def name_in_figures(self) -> str:
        return "±J spin glass" if self.disorder == "bimodal" else "Gaussian spin glass"

    def log_states(self) -> float:
        return self.lattice.size * math.log(2)

    def disorder_of(self, position: Sample) -> Array:
        return position["couplings"]

    def with_disorder_of(self, position: Sample, other: Sample) -> Sample:
        return {**position, "couplings": other["couplings"]}

    def check_starts(self, positions: Sample) -> None:
        for name in ("spins", "couplings")[: 1 + (self.disorder == "bimodal")]:
            if not np.isin(positions[name], (-1, 1)).all():
                raise ValueError(f"the {name} of a start must be +1 or -1")

    def measure_view(self, view: View) -> dict[str, Array]:
        return {"energy": view.bond_sum(self.local_energy) / self.lattice.size}

    def _per_site(self, spins: Array, bonds: Array) -> dict[str, Array]:
        size, offsets = self.lattice.size, self.lattice.bond_shape[0]
        twice_broken = (size * offsets - bonds).astype(jnp.uint32)
        return {"energy": twice_broken.astype(float) / size - offsets}
