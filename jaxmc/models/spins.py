"""What models with an order parameter share."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxmc._checks import SEVERAL_VALUES, is_built_in, on_host, real_array
from jaxmc._xla import fourier
from jaxmc.lattice import Lattice, Model
from jaxmc.lattice.contract import hints
from jaxmc.lattice.contract.capabilities import HasMeasurements
from jaxmc.lattice.contract.model import fluctuation, layout_of
from jaxmc.lattice.geometry import waves
from jaxmc.lattice.geometry.base import Geometry, staggered_signs
from jaxmc.lattice.geometry.grid import has_basis, is_torus, required_lattice
from jaxmc.mcmc import Derived
from jaxmc.models import couplings
from jaxmc.models.held import HeldSites
from jaxmc.models.observables import OBSERVABLES, STAGGERED, binder

Shape = Sequence[int] | Geometry
Names = str | Sequence[str]


class SpinModel(Model, HasMeasurements, hints.Hints, hints.HasSpins):
    """Records `energy` and `abs_magnetization`, the length `|m|` of the mean spin.

    A run estimates `specific_heat` (`beta² V var(energy)`), `susceptibility` (`beta V var(|m|)`)
    and `binder` (`1 - <m⁴> / (3 <m²>²)`). `V` counts all sites, empty ones too.
    """

    # Private, like all that is new to a model, since users' subclasses have fields of their own.
    _held: HeldSites | None = eqx.field(default=None, kw_only=True, repr=False)
    _extras: tuple[str, ...] = eqx.field(default=(), kw_only=True, static=True, repr=False)

    def favours_opposites(self) -> bool:
        return couplings.are_negative(self.lattice, self.coupling_of_bonds())

    def has_vacancies(self) -> bool:
        return self._held is not None and self._held.occupied is not None

    def _over_bonds(self, position: Array, term: Callable[[Any, Array, Array], Array]) -> Array:
        """The sum of `term(coupling, here, ahead)`, whose bonds lie along their last axis."""

        def of_set(k: int, here: Array, ahead: Array) -> Array:
            return term(couplings.along(self.lattice, self.coupling_of_bonds(), k), here, ahead)

        return couplings.over_bonds(self.lattice, layout_of(self).to_sites(position), of_set)

    def _free_spins(self, positions: Array) -> np.ndarray:
        found = np.asarray(positions)
        return found if self._held is None else found[:, ~np.asarray(self._held.mask())]

    def _refuse(self, method: str) -> None:
        if reason := self.refusals().get(method):
            raise NotImplementedError(reason)

    def correlator(self, position: Array) -> dict[str, Array]:
        """Pass this as `observe` to record the wall-to-wall correlator along the first axis.

        `G(t) = Σ W(x) · W(x + t) / V`, where `W` sums the spins of a wall, so `Σ G(t) = V m²`.

        Args:
            position: One configuration, whose first axes are the lattice's.

        Returns:
            A dictionary whose entry `correlator` is `G(t)` at each distance.
        """
        required_lattice(self.lattice, "a correlator")
        vectors = self.spins_as_vectors(position).astype(float)
        walls = vectors.reshape(len(vectors), -1, vectors.shape[-1]).sum(1)
        power = (jnp.stack(fourier.transform(walls.T, 1)) ** 2).sum((0, 1))
        return {"correlator": fourier.transform(power, 1)[0] / len(walls) / self.lattice.size}

    def order_field(self, vectors: Array) -> Array:
        """From all spins as `(components, flat sites)` to a field that is uniform when ordered."""
        is_staggered = STAGGERED in self._extras
        return (
            vectors * jnp.asarray(staggered_signs(self.lattice))[None] if is_staggered else vectors
        )

    def wavevectors(self) -> NDArray[np.float64]:
        """The Cartesian `q` of each entry of `structure_factor`, along a last axis."""
        return waves.wavevectors(required_lattice(self.lattice, "a wavevector"))

    def derived(self) -> dict[str, Derived]:
        found = {
            **super().derived(),
            "susceptibility": fluctuation(
                "abs_magnetization", on_host(self.beta) * self.lattice.size
            ),
            "binder": binder("abs_magnetization"),
        }
        for name in self._extras:
            found |= OBSERVABLES[name](self).derived()
        return found

    def saved_arguments(self) -> dict[str, Any]:
        held = self._held.saved_arguments() if self._held else {"occupied": None, "fixed": None}
        return super().saved_arguments() | held | {"measure": self._extras}

    def reported_means(self) -> list[str]:
        extras = (x for x in self._extras if x in (STAGGERED, "vortex_density", "skyrmion_charge"))
        return ["energy", "abs_magnetization", *extras]

    def hidden_in_tables(self) -> list[str]:
        is_uniform = "binder" in self.derived() and is_built_in(self.derived()["binder"].series)
        return ["binder"] * (self.favours_opposites() and is_uniform)

    def is_isotropic(self) -> bool:
        return is_torus(self.lattice) and not np.ndim(self.coupling_of_bonds())  # type: ignore[arg-type]

    def log_states(self) -> float | None:
        if (values := self._values_of_a_site()) is None:
            return None
        held = 0 if self._held is None else int(np.sum(self._held.mask()))
        return (self.lattice.size - held) * float(np.log(values))

    def _values_of_a_site(self) -> int | None:
        """1 for those on a sphere, and None if they have no bound."""
        return None

    def held_sites(self) -> Array | None:
        return self._held.mask().ravel() if self._held else None

    def with_held_values(self, position: Array) -> Array:
        return self._held.imposed_on(position) if self._held else position

    def extras(self) -> tuple[str, ...]:
        return self._extras

    def record_extras(self, snapshot: hints.Snapshot) -> dict[str, Array]:
        records = (OBSERVABLES[name](self).record(snapshot) for name in self._extras)
        return {name: value for record in records for name, value in record.items()}


def at_each_site(
    name: str, given: ArrayLike, lattice: Geometry, shape: tuple[int, ...] = ()
) -> Array:
    """Checked: one of `shape` for all sites, for each site of a cell, or for each site."""
    array, whole = real_array(name, given), (*lattice.shape, *shape)
    has_cells = isinstance(lattice, Lattice) and has_basis(lattice)
    allowed = shape, *[(lattice.shape[-1], *shape)] * has_cells, whole
    if array.shape not in allowed:
        advice = f"; {SEVERAL_VALUES}" * (array.ndim == 1)
        raise ValueError(f"{name} must have a shape in {allowed}, not {array.shape}{advice}")
    return array if array.shape == shape else jnp.broadcast_to(array, whole)


def simplex(indices: Array, count: int) -> Array:
    """For each index, a unit vector to a corner of a regular simplex, along a new last axis."""
    corners = jax.nn.one_hot(indices, count)
    return (corners - corners.sum(-1, keepdims=True) / count) * (count / (count - 1)) ** 0.5


def flip_signs(values: Array, flips: Array) -> Array:
    return jnp.where(flips == 1, -values, values)
