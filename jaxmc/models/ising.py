"""The Ising model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmc._checks import is_traced
from jaxmc.lattice import Choice, Embedding, HasTraps, Lattice, Neighbours
from jaxmc.lattice.contract import hints
from jaxmc.lattice.contract.capabilities import HasConditional, HasEmbedding, View
from jaxmc.lattice.geometry.grid import as_lattice, is_torus
from jaxmc.mcmc.parameters import as_betas, single_beta
from jaxmc.models import couplings, ising_scales
from jaxmc.models.held import Fixed, held_sites
from jaxmc.models.ising_exact import exact_observables
from jaxmc.models.observables import as_extras
from jaxmc.models.spins import Names, Shape, SpinModel, at_each_site, flip_signs
from jaxmc.rng import Generator


class Ising(
    SpinModel,
    HasConditional,
    HasEmbedding,
    HasTraps,
    hints.BreaksSymmetry,
    hints.HasOverlap,
    hints.HasPacking,
):
    """Spins ±1 with `H = -Σ J s s' - Σ field s`. Also records the signed `magnetization`.

    Args:
        shape: The extents of a periodic hypercubic lattice, or any `Lattice` or `Graph`.
        beta: One number, or a list to sample them all in one ensemble.
        field: One number, one for each site of a unit cell, or one for each site.
        coupling: `J`, by default 1 or a graph's weights: one number, one for each class of bonds,
            or one for each bond, in the shape `lattice.bond_shape`.
        occupied: A mask of the sites that hold a spin. The others have the value 0.
        fixed: A mask of the sites that never change, and their values: one, or a whole position.
        measure: The names of further observables to record.

    `exact` knows all observables up to 25 sites, by enumeration, and the energy and specific heat
    of rings and 2D tori without a field, from Kaufman's solution.

    >>> round(float(Ising(shape=(32, 32), beta=0.3).exact()["energy"]), 6)
    -0.704499
    """

    field: Array | None
    coupling: Array | None

    def __init__(
        self,
        shape: Shape,
        *,
        beta: ArrayLike,
        field: ArrayLike = 0.0,
        coupling: ArrayLike | None = None,
        occupied: ArrayLike | None = None,
        fixed: Fixed | None = None,
        measure: Names = (),
    ) -> None:
        self.lattice, self.beta = as_lattice(shape), as_betas(beta)
        strength = at_each_site("field", field, self.lattice)
        # Without a field, packed updates have half as many cases to tell apart.
        self.field = strength if is_traced(field) or np.any(field) else None
        self.coupling = couplings.as_coupling(self.lattice, coupling)
        self._held = held_sites(self.lattice, occupied, fixed, np.zeros((), np.int8), _check_spins)
        self._extras = as_extras(self, measure)

    def saved_arguments(self) -> dict[str, Any]:
        return super().saved_arguments() | {"field": 0.0 if self.field is None else self.field}

    def spin_packing(self) -> hints.Packing | None:
        if self._held or self._has_site_fields or not isinstance(self.lattice, Lattice):
            return None
        coupling = self.coupling
        if self.lattice.cell and coupling is not None and coupling.ndim == 1:
            coupling = couplings.for_each_bond(self.lattice, coupling)
        return hints.Packing(self.field, self._per_site, coupling)

    def spin_weights(self) -> hints.Weights:
        each = jnp.broadcast_to(
            couplings.along(self.lattice, self.coupling, 0), self.lattice.bond_shape
        )
        return hints.Weights(
            each.astype(float), jnp.zeros(()) if self.field is None else self.field
        )

    def overlap_vectors(self, position: Array) -> Array:
        return position.reshape(1, -1)

    @property
    def _has_site_fields(self) -> bool:
        return self.field is not None and self.field.ndim > 0

    @property
    def _is_uniform(self) -> bool:
        return self.coupling is None and not self._held and not self._has_site_fields

    @property
    def _is_plain(self) -> bool:
        return is_torus(self.lattice) and self._is_uniform

    def coupling_of_bonds(self) -> Array | None:
        return self.coupling

    def energy(self, position: Array) -> Array:
        bonds = self._over_bonds(
            position, lambda j, here, ahead: self._whole(j * (here * ahead), here)
        )
        if self._has_site_fields:
            return -bonds - (jnp.asarray(self.field) * position).sum()
        return -bonds - (0 if self.field is None else self.field) * jnp.sum(position, dtype=float)

    def environment(self, neighbours: Neighbours) -> Array:
        """The sum of the neighbours, weighted by their couplings, and any field of its own."""
        coupling = couplings.around(self, self.coupling, neighbours)
        total = neighbours.total(lambda direction, s: coupling(direction) * s.astype(float))
        return total + self.at_sites(self.field, neighbours) if self._has_site_fields else total  # type: ignore[arg-type]

    def local_energy(self, values: Array, environment: Array) -> Array:
        has_no_more = self.field is None or self._has_site_fields
        return -values * (environment if has_no_more else environment + self.field)  # type: ignore[operator]

    def proposal(self) -> Choice:
        return Choice((-1, 1))

    def conditional(
        self, rng: Generator, values: Array, environment: Array
    ) -> tuple[Array, bool, Generator]:
        u, rng = rng.uniform(values.shape)
        gain = self.local_energy(values, environment) - self.local_energy(-values, environment)
        flips = u < jax.nn.sigmoid(single_beta(self) * gain)
        return jnp.where(flips, -values, values), True, rng

    def breaks_symmetry(self) -> bool:
        return self.field is not None

    def site_rises(self, values: Array, moved: Array) -> Array:
        return jnp.ravel(jnp.asarray(self.field)) * (values - moved)

    def embedding(self, rng: Generator) -> tuple[Embedding, Generator]:
        def cost(k: int, here: Array, ahead: Array) -> Array:
            return 2 * couplings.along(self.lattice, self.coupling, k) * (here * ahead)

        return Embedding(cost, flip_signs, is_ergodic=True), rng

    def joins_like_values(self) -> bool:
        return self.coupling is None

    def joins_by_products(self) -> bool:
        return self.coupling is None or not self.coupling.ndim

    def start(self, rng: Generator, hot: bool) -> tuple[Array, Generator]:
        shape = self.lattice.shape
        if not hot and self.field is not None:
            spins = jnp.full(shape, jnp.where(self.field.sum() < 0, -1, 1), jnp.int8)
        else:
            # A cold chain picks one of the two ground states, so the ensemble keeps their symmetry.
            words, rng = rng.bits(shape if hot else ())
            spins = jnp.broadcast_to(1 - 2 * (words >> 31).astype(jnp.int8), shape)
        return self.with_held_values(spins), rng

    def pointing_up(self) -> Array:
        return jnp.ones(self.lattice.shape, jnp.int8)

    def check_starts(self, positions: Array) -> None:
        _check_spins(self._free_spins(positions), "every spin of a start")

    def measure_view(self, view: View) -> dict[str, Array]:
        spins = view.site_sum(lambda spins: spins.astype(jnp.int32))
        if self._has_site_fields:
            m = spins.astype(float) / self.lattice.size
            return {"magnetization": m, "abs_magnetization": jnp.abs(m)}
        constant = couplings.self_coupling(self.lattice, self.coupling) * self.lattice.size
        return self._per_site(
            spins, view.bond_sum(lambda s, around: self._whole(s * around, s)) + constant
        )

    def _whole(self, bonds: Array, spins: Array) -> Array:
        """As integers if they are, since those are summed faster."""
        fits = self.lattice.size * self.lattice.coordination < 2**31
        is_whole = self.coupling is None and spins.dtype == jnp.int8
        return bonds.astype(jnp.int32) if is_whole and fits else bonds

    def _per_site(self, spins: Array, bonds: Array) -> dict[str, Array]:
        m = spins.astype(float) / self.lattice.size
        energy = -bonds.astype(float) / self.lattice.size
        energy = energy if self.field is None else energy - self.field * m
        return {"energy": energy, "magnetization": m, "abs_magnetization": jnp.abs(m)}

    def _values_of_a_site(self) -> int:
        return 2

    def spins_as_vectors(self, position: Array) -> Array:
        return position[..., None]

    def name_in_figures(self) -> str:
        return "Ising antiferromagnet" if self.favours_opposites() else "Ising model"

    def reported_means(self) -> list[str]:
        energy, *others = super().reported_means()
        return [energy, *["magnetization"] * (self.field is not None), *others]

    def exact_at(self, beta: float) -> dict[str, float]:
        if not self._is_uniform or not isinstance(self.lattice, Lattice):
            return {}
        return exact_observables(
            self.lattice, beta, 0.0 if self.field is None else float(self.field)
        )

    def find_traps(self, position: Array) -> dict[str, Array]:
        return ising_scales.traps(position, self.beta, self.field) if self._is_plain else {}

    def is_cold_start_safe(self) -> bool:
        """In a weak field it is not: the other sign has a weight that cold chains never find."""
        if not self._is_uniform or self.field is None:
            return self._is_uniform and isinstance(self.lattice, Lattice)
        cost = 2 * np.min(np.asarray(self.beta)) * abs(float(self.field)) * self.lattice.size
        return bool(cost > ising_scales.NEGLIGIBLE_COST)

    def relaxation_sweeps(self, hot: bool) -> float | None:
        if not self._is_plain:
            return None
        betas = np.ravel(self.beta).tolist()
        return max(ising_scales.relaxation_sweeps(self.lattice.shape, b, hot) for b in betas)


def _check_spins(spins: Any, which: str) -> None:
    if not np.isin(spins, (-1, 1)).all():
        raise ValueError(f"{which} must be +1 or -1")
