"""The Ising model."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmc._checks import is_traced, real_array
from jaxmc.lattice import Choice, Embedding, HasTraps, Lattice, Neighbours
from jaxmc.lattice.contract import hints
from jaxmc.lattice.contract.capabilities import HasConditional, HasEmbedding, View
from jaxmc.lattice.geometry.grid import as_lattice, is_torus
from jaxmc.mcmc.parameters import as_betas, single_beta
from jaxmc.models import ising_scales
from jaxmc.models.ising_exact import exact_observables
from jaxmc.models.spins import SpinModel, flip_signs, over_bonds, self_bonds
from jaxmc.rng import Generator

_NO_CLUSTERS = "a field breaks the symmetry that clusters flip: use Metropolis"


class Ising(SpinModel, HasConditional, HasEmbedding, HasTraps, hints.HasPacking):
    """Spins ±1 with `H = -Σ J s s' - field Σ s`. Also records the signed `magnetization`.

    `shape` is the extents of a periodic hypercubic lattice, or any `Lattice`. `beta` is one number,
    or a list to sample them all in one ensemble. `coupling` is `J`: by default 1; else one number,
    one for each offset of the stencil, or one for each bond, as `(offsets, *shape)`.

    `exact` knows all observables up to 25 sites, by enumeration, and the energy and specific heat
    of rings and 2D tori without a field, from Kaufman's solution.

    >>> round(float(Ising(shape=(32, 32), beta=0.3).exact()["energy"]), 6)
    -0.704499
    """

    field: Array | None
    coupling: Array | None

    def __init__(
        self,
        shape: Sequence[int] | Lattice,
        *,
        beta: ArrayLike,
        field: ArrayLike = 0.0,
        coupling: ArrayLike | None = None,
    ) -> None:
        self.lattice, self.beta = as_lattice(shape), as_betas(beta)
        strength = real_array("field", field, scalar=True)
        # Without a field, packed updates have half as many cases to tell apart.
        self.field = strength if is_traced(field) or field else None
        self.coupling = None if coupling is None else real_array("coupling", coupling)

    def __check_init__(self) -> None:
        offsets = len(self.lattice.stencil)
        allowed = (), (offsets,), (offsets, *self.lattice.shape)
        if self.coupling is not None and self.coupling.shape not in allowed:
            raise ValueError(f"coupling must have a shape in {allowed}, not {self.coupling.shape}")

    def saved_arguments(self) -> dict[str, Any]:
        return super().saved_arguments() | {"field": 0.0 if self.field is None else self.field}

    def spin_packing(self) -> hints.Packing | None:
        return hints.Packing(self.field, self._per_site, self.coupling)

    @property
    def _is_plain(self) -> bool:
        return is_torus(self.lattice) and self.coupling is None

    def _coupling(self, offset: int) -> Array | float:
        """Of the bonds along an offset: one number, or one for each flat site."""
        if self.coupling is None or not self.coupling.ndim:
            return 1.0 if self.coupling is None else self.coupling
        return self.coupling[offset].ravel() if self.coupling.ndim > 1 else self.coupling[offset]

    def energy(self, position: Array) -> Array:
        def bond(k: int, ahead: Array) -> Array:
            return (self._coupling(k) * (position * ahead).ravel()).reshape(ahead.shape)

        field = 0 if self.field is None else self.field
        return -over_bonds(self.lattice, position, bond) - field * jnp.sum(position, dtype=float)

    def environment(self, neighbours: Neighbours) -> Array:
        """The sum of the neighbours, weighted by their couplings."""
        if self.coupling is not None and self.coupling.ndim > 1:
            couplings = self.at_bonds(self.coupling, neighbours)
            return neighbours.total(lambda direction, spins: couplings[direction] * spins)
        return neighbours.total(
            lambda direction, s: self._coupling(direction // 2) * s.astype(float)
        )

    def local_energy(self, values: Array, environment: Array) -> Array:
        return -values * (environment if self.field is None else environment + self.field)

    def proposal(self) -> Choice:
        return Choice((-1, 1))

    def conditional(
        self, rng: Generator, values: Array, environment: Array
    ) -> tuple[Array, bool, Generator]:
        u, rng = rng.uniform(values.shape)
        gain = self.local_energy(values, environment) - self.local_energy(-values, environment)
        flips = u < jax.nn.sigmoid(single_beta(self) * gain)
        return jnp.where(flips, -values, values), True, rng

    def embedding(self, rng: Generator) -> tuple[Embedding, Generator]:
        if self.field is not None:
            raise NotImplementedError(_NO_CLUSTERS)

        def cost(k: int, here: Array, ahead: Array) -> Array:
            return 2 * self._coupling(k) * (here * ahead)

        return Embedding(cost, flip_signs, is_ergodic=True), rng

    def joins_like_values(self) -> bool:
        return self.coupling is None

    def joins_by_products(self) -> bool:
        return self.coupling is None or not self.coupling.ndim

    def start(self, rng: Generator, hot: bool) -> tuple[Array, Generator]:
        shape = self.lattice.shape
        if not hot and self.field is not None:
            return jnp.full(shape, jnp.where(self.field < 0, -1, 1), jnp.int8), rng
        # A cold chain picks one of the two ground states, so the ensemble keeps their symmetry.
        words, rng = rng.bits(shape if hot else ())
        return jnp.broadcast_to(1 - 2 * (words >> 31).astype(jnp.int8), shape), rng

    def check_starts(self, positions: Array) -> None:
        if not np.isin(positions, (-1, 1)).all():
            raise ValueError("every spin of a start must be +1 or -1")

    def measure_view(self, view: View) -> dict[str, Array]:
        loops = np.flatnonzero(self_bonds(self.lattice)).tolist()
        constant = sum(jnp.mean(jnp.asarray(self._coupling(k))) for k in loops) * self.lattice.size
        bonds = view.bond_sum(lambda spins, around: spins * around) + constant
        return self._per_site(view.site_sum(lambda spins: spins.astype(jnp.int32)), bonds)

    def _per_site(self, spins: Array, bonds: Array) -> dict[str, Array]:
        m = spins.astype(float) / self.lattice.size
        energy = -bonds.astype(float) / self.lattice.size
        energy = energy if self.field is None else energy - self.field * m
        return {"energy": energy, "magnetization": m, "abs_magnetization": jnp.abs(m)}

    def _vectors(self, position: Array) -> Array:
        return position[..., None]

    def reported_means(self) -> list[str]:
        return ["energy", *([] if self.field is None else ["magnetization"]), "abs_magnetization"]

    def exact_at(self, beta: float) -> dict[str, float]:
        field = 0.0 if self.field is None else float(self.field)
        return exact_observables(self.lattice, beta, field) if self.coupling is None else {}

    def find_traps(self, position: Array) -> dict[str, Array]:
        return ising_scales.traps(position, self.beta, self.field) if self._is_plain else {}

    def is_cold_start_safe(self) -> bool:
        """In a weak field it is not: the other sign has a weight that cold chains never find."""
        if self.coupling is not None or self.field is None:
            return self.coupling is None
        cost = 2 * np.min(np.asarray(self.beta)) * abs(float(self.field)) * self.lattice.size
        return bool(cost > ising_scales.NEGLIGIBLE_COST)

    def relaxation_sweeps(self, hot: bool) -> float | None:
        if not self._is_plain:
            return None
        betas = np.ravel(self.beta).tolist()
        return max(ising_scales.relaxation_sweeps(self.lattice.shape, b, hot) for b in betas)
