"""What spin models record on request, and what a run derives from each."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import on_host, some_of
from jaxmc._memory import require_memory
from jaxmc.lattice.algebra.vectors import add, dot
from jaxmc.lattice.contract.hints import HasLayout, Snapshot, disordered
from jaxmc.lattice.contract.model import fluctuation
from jaxmc.lattice.contract.neighbours import take
from jaxmc.lattice.geometry import waves
from jaxmc.lattice.geometry.base import staggered_signs
from jaxmc.lattice.geometry.faces import find_faces
from jaxmc.lattice.geometry.grid import bond_vectors, frame_of, required_lattice
from jaxmc.lattice.geometry.names import cells_of
from jaxmc.lattice.geometry.triangles import find_triangles
from jaxmc.mcmc import Derived
from jaxmc.models import couplings

STAGGERED = "staggered_magnetization"
_BYTES_A_PLANE = 2**17  # each is written out in the program


def binder(name: str) -> Derived:
    return Derived(
        lambda trace: (trace[name] ** 2, (trace[name] ** 2) ** 2),
        lambda second, fourth: 1 - fourth / (3 * second**2),
    )


class Observable:
    """Of a `SpinModel`."""

    is_of_the_order = True

    def __init__(self, model: Any) -> None:
        self.model, self.lattice = model, model.lattice

    def check(self) -> None:
        """Raise if it means nothing for this model."""

    def record(self, snapshot: Snapshot) -> dict[str, Array]:
        raise NotImplementedError

    def derived(self) -> dict[str, Derived]:
        return {}

    def _spins(self, snapshot: Snapshot) -> Array:
        """As `(components, flat sites)`."""
        return self.model.spins_as_vectors(snapshot.position()).reshape(self.lattice.size, -1).T


class _Staggered(Observable):
    def check(self) -> None:
        if staggered_signs(self.lattice) is None:
            raise ValueError(
                f"{STAGGERED} needs two sublattices with every bond between them, and this lattice "
                "has a ring of odd length: use even extents, or measure structure_factor"
            )

    def record(self, snapshot: Snapshot) -> dict[str, Array]:
        def vectors(values: Array) -> Array:
            found = self.model.spins_as_vectors(jnp.moveaxis(values, -1, 0)).T
            return found.astype(jnp.promote_types(found.dtype, jnp.int32))

        if isinstance(self.model, HasLayout):  # whose stored values are not its spins
            total = (self._spins(snapshot) * jnp.asarray(staggered_signs(self.lattice))[None]).sum(
                1
            )
        else:
            total = snapshot.staggered_sum(vectors)
        mean = total.astype(float) / self.lattice.size
        return {STAGGERED: jnp.sqrt(dot(mean, mean))}

    def derived(self) -> dict[str, Derived]:
        return {
            "staggered_susceptibility": fluctuation(
                STAGGERED, on_host(self.model.beta) * self.lattice.size
            ),
            "staggered_binder": binder(STAGGERED),
        }


class _StructureFactor(Observable):
    def check(self) -> None:
        required_lattice(self.lattice, "structure_factor")

    def record(self, snapshot: Snapshot) -> dict[str, Array]:
        return {"structure_factor": waves.structure_factor(self.lattice, self._spins(snapshot))}


class _LengthRatio(Observable):
    def check(self) -> None:
        waves.with_a_ring(self.lattice, "length_ratio")
        if self.model.favours_opposites() and staggered_signs(self.lattice) is None:
            raise ValueError(
                "length_ratio needs the wavevector of the order, which is not known for a "
                "frustrated antiferromagnet: measure structure_factor"
            )

    def record(self, snapshot: Snapshot) -> dict[str, Array]:
        spins = self.model.order_field(self._spins(snapshot).astype(float))
        return {
            "zero_mode": (spins.sum(1) ** 2).sum() / self.lattice.size,
            "lowest_mode": waves.lowest_mode(self.lattice, spins, self.model.is_isotropic()),
        }

    def derived(self) -> dict[str, Derived]:
        ratio = functools.partial(waves.length_ratio, self.lattice.shape[0])
        return {"length_ratio": Derived(lambda t: (t["zero_mode"], t["lowest_mode"]), ratio)}


class _Helicity(Observable):
    """The second derivative of the free energy by a twist, averaged over the planes of spins."""

    def check(self) -> None:
        waves.with_a_ring(self.lattice, "helicity")
        if reason := self.model.why_no_twists():
            raise ValueError(f"helicity is the cost of a twist of the spins, but {reason}")
        planes = math.comb(self.model.components, 2)
        what = f"compiling helicity for {planes:,} planes of spins"
        require_memory(_BYTES_A_PLANE * planes, what, "use fewer components")

    def record(self, snapshot: Snapshot) -> dict[str, Array]:
        lattice, spins = self.lattice, self._spins(snapshot)
        axes, basis = frame_of(lattice)
        volume = lattice.size / len(basis) * math.sqrt(np.linalg.det(axes @ axes.T))
        spans = bond_vectors(lattice) @ axes[0] / np.linalg.norm(axes[0])
        spans = np.where(lattice.bonds()[..., 0] >= 0, spans, 0).reshape(len(spans), -1)
        planes, bending, currents = list(itertools.combinations(range(len(spins)), 2)), [], []
        for k, (here, ahead, _) in enumerate(lattice.ends(spins)):
            if (span := spans[k].astype(spins.dtype)).any():
                weight = span * couplings.along(lattice, self.model.coupling_of_bonds(), k)
                bending.append((weight * span * dot(here, ahead)).sum())
                turns = (here[a] * ahead[b] - here[b] * ahead[a] for a, b in planes)
                currents.append(jnp.stack([(weight * turn).sum() for turn in turns]))
        return {
            "twist_energy": 2 / len(spins) * add([jnp.zeros(()), *bending]) / volume,
            "twist_current_squared": (add([jnp.zeros(len(planes)), *currents]) ** 2).mean()
            / volume,
        }

    def derived(self) -> dict[str, Derived]:
        return {
            "helicity": Derived(
                lambda trace: (trace["twist_energy"], trace["twist_current_squared"]),
                lambda energy, current: energy - self.model.beta * current,
            )
        }


class _Vortices(Observable):
    def check(self) -> None:
        if getattr(self.model, "components", None) != 2 or self.model.has_vacancies():
            raise ValueError("vortex_density needs ON with 2 components, and no vacancies")
        if not self.model.is_ordered_by_its_spins():
            raise ValueError("vortex_density needs the order `terms.Order(lambda s: s)`")
        if find_faces(required_lattice(self.lattice, "vortex_density")) is None:
            raise ValueError("vortex_density needs a two-dimensional lattice where no bonds cross")

    def record(self, snapshot: Snapshot) -> dict[str, Array]:
        (x, y), faces = self._spins(snapshot), find_faces(self.lattice)
        assert faces is not None
        angles = jnp.arctan2(y, x) / (2 * np.pi)
        # The angles around a face cancel, which leaves the whole turns that each side drops.
        windings = jnp.round(angles[faces.heads] - angles[faces.tails]).sum(0)
        return {"vortex_density": jnp.abs(windings).sum() / self.lattice.size}


class _Skyrmions(Observable):
    """All triangles' solid angles over 4π: Berg and Lüscher, Nucl. Phys. B 190, 412 (1981)."""

    is_of_the_order = False

    def check(self) -> None:
        if getattr(self.model, "components", None) != 3 or self.model.has_vacancies():
            raise ValueError("skyrmion_charge needs unit vectors of 3 components, and no vacancies")
        triangles = find_triangles(required_lattice(self.lattice, "skyrmion_charge"))
        if triangles is None or not triangles.size:
            raise ValueError("skyrmion_charge needs layers in which no site lies above another")

    def record(self, snapshot: Snapshot) -> dict[str, Array]:
        position = snapshot.position()
        spins = position["spins"] if disordered(self.model) else position
        a, b, c = (take(spins.reshape(-1, 3).T, x) for x in find_triangles(self.lattice))  # type: ignore[union-attr]
        volumes = dot(a, jnp.cross(b, c, axis=0))
        halves = jnp.arctan2(volumes, 1 + dot(a, b) + dot(b, c) + dot(c, a))
        cells, charge = cells_of(self.lattice), halves.sum() / (2 * np.pi)
        charge = jnp.round(charge) if all(self.lattice.periodic[:2]) else charge
        return {"skyrmion_charge": charge / math.prod(cells[2:])}


OBSERVABLES: dict[str, type[Observable]] = {
    STAGGERED: _Staggered,
    "structure_factor": _StructureFactor,
    "length_ratio": _LengthRatio,
    "helicity": _Helicity,
    "vortex_density": _Vortices,
    "skyrmion_charge": _Skyrmions,
}


def as_extras(model: Any, measure: str | Sequence[str]) -> tuple[str, ...]:
    """Checked, and with the order parameter of an antiferromagnet."""
    names = some_of("observable to measure", measure, OBSERVABLES)
    for name in names:
        if OBSERVABLES[name].is_of_the_order and (reason := model.why_no_order()):
            raise ValueError(f"{name} is of an order parameter, and {reason}")
        OBSERVABLES[name](model).check()
    if model.favours_opposites() and staggered_signs(model.lattice) is not None:
        names += (STAGGERED,)
    return tuple(name for name in OBSERVABLES if name in names)
