"""The O(N) model."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from scipy.special import ive

from jaxmc import variates
from jaxmc._checks import is_traced, real_array, whole_number
from jaxmc._xla import by_component
from jaxmc.lattice import Choice, Cone, Embedding, HasEmbedding, Lattice, Neighbours, View
from jaxmc.lattice.algebra import vector_spins
from jaxmc.lattice.algebra.vectors import add, dot, mirrored, renormalised
from jaxmc.lattice.contract.capabilities import HasConditional, HasReflection, HasVectorSpins
from jaxmc.lattice.contract.hints import BreaksSymmetry, HasAnisotropy
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.grid import as_lattice
from jaxmc.lattice.terms.spaces import require_unit_vectors
from jaxmc.mcmc import Proposal
from jaxmc.mcmc.parameters import as_betas, single_beta
from jaxmc.models import couplings
from jaxmc.models.held import Fixed, held_sites
from jaxmc.models.observables import as_extras
from jaxmc.models.spins import Names, Shape, SpinModel, at_each_site
from jaxmc.rng import Generator


class _Terms(NamedTuple):
    coupling: Array | None = None
    field: Array | None = None
    anisotropy: Array | None = None


class _Anisotropic(NamedTuple):
    """The environment of sites with an anisotropy."""

    field: Array
    anisotropy: Array


class ON(
    SpinModel,
    HasConditional,
    HasReflection,
    HasEmbedding,
    HasVectorSpins,
    BreaksSymmetry,
    HasAnisotropy,
):
    """Unit vectors of N `components`: XY for 2, Heisenberg for 3.

    `H = -Σ s · J s' - Σ field · s - Σ s · anisotropy s`, where `s` is at a bond's first end. A
    position is `(*shape, components)`. `exact` knows the energy of an open or a long plain chain.

    Args:
        shape: The extents of a periodic hypercubic lattice, or any `Lattice` or `Graph`.
        beta: The inverse temperature: one number, or a list to sample them all in one ensemble.
        components: N.
        coupling: As for `Ising`, but each number may be an N x N matrix instead.
        field: A vector; or one for each site of a unit cell, or for each site. A number points
            along the last component.
        anisotropy: A matrix, likewise. A number `D` gives `-D s[-1]²`: an easy axis if it is
            positive, and else an easy plane.
        occupied: A mask of the sites that hold a spin. The others hold the zero vector.
        fixed: As for `Ising`.
        measure: The names of further observables to record.
    """

    components: int = eqx.field(static=True)
    _terms: _Terms = eqx.field(default=_Terms(), kw_only=True)

    def __init__(
        self,
        shape: Shape,
        *,
        beta: ArrayLike,
        components: int = 3,
        coupling: ArrayLike | None = None,
        field: ArrayLike | None = None,
        anisotropy: ArrayLike | None = None,
        occupied: ArrayLike | None = None,
        fixed: Fixed | None = None,
        measure: Names = (),
    ) -> None:
        self.lattice, self.beta = as_lattice(shape), as_betas(beta)
        self.components = n = whole_number("components", components, least=1)
        self._terms = _Terms(
            couplings.as_coupling(self.lattice, coupling, n),
            _site_term("field", field, self.lattice, (n,)),
            _site_term("anisotropy", anisotropy, self.lattice, (n, n)),
        )
        vacancy = np.broadcast_to(np.zeros((), jnp.result_type(float)), n)
        self._held = held_sites(self.lattice, occupied, fixed, vacancy, require_unit_vectors)
        self._extras = as_extras(self, measure)

    def saved_arguments(self) -> dict[str, Any]:
        return super().saved_arguments() | self._terms._asdict()

    def coupling_of_bonds(self) -> Array | None:
        return self._terms.coupling

    @property
    def _has_matrices(self) -> bool:
        return couplings.are_matrices(self.lattice, self._terms.coupling)

    def _coupled(self, coupling: Any, spins: Array) -> Array:
        return _times(coupling, spins) if self._has_matrices else jnp.atleast_2d(coupling) * spins

    def energy(self, position: Array) -> Array:
        _, field, anisotropy = self._terms
        total = self._over_bonds(
            position, lambda j, here, ahead: dot(here, self._coupled(j, ahead))
        )
        if field is not None:
            total += (jnp.broadcast_to(field, position.shape) * position).sum()
        if anisotropy is not None:
            products = position[..., None] * position[..., None, :]
            total += (jnp.broadcast_to(anisotropy, products.shape) * products).sum()
        return -total

    def environment(self, neighbours: Neighbours) -> Any:
        """The local field; with an anisotropy, a pair of that field and the sites' matrices."""

        def plain(*values: Array) -> Array:
            return neighbours._replace(values=list(values)).total()

        def at_these(term: Array, rank: int) -> Array:
            return term[..., None] if term.ndim == rank else self.at_sites(term, neighbours)

        coupling, field, anisotropy = self._terms
        if coupling is None and isinstance(self.lattice, Lattice):
            total = by_component(plain, *neighbours.values)
        else:
            own = couplings.around(self, coupling, neighbours)
            total = neighbours.total(lambda direction, spins: self._coupled(own(direction), spins))
        total = total if field is None else total + at_these(field, 1)
        return total if anisotropy is None else _Anisotropic(total, at_these(anisotropy, 2))

    def local_energy(self, values: Array, environment: Any) -> Array:
        if isinstance(environment, _Anisotropic):
            return -dot(values, environment.field + _times(environment.anisotropy, values))
        return -dot(values, environment)

    def _broken_symmetry(self) -> str | None:
        """What keeps `H` from being the same after any rotation of all spins."""
        terms = {
            "an anisotropy": self._terms.anisotropy is not None,
            "a field": self._terms.field is not None,
            "a matrix of couplings": self._has_matrices,
        }
        return next((name for name, is_there in terms.items() if is_there), None)

    def refusals(self) -> dict[str, str]:
        found = {}
        if self._has_matrices:
            found["embedding"] = (
                "a matrix of couplings breaks the symmetry that clusters reflect: use Metropolis"
            )
        if self._terms.anisotropy is not None:
            reason = (
                "an anisotropy makes the energy quadratic in a spin: use Metropolis or HeatBath"
            )
            found |= dict.fromkeys(("conditional", "reflect", "components"), reason)
        return found

    def is_anisotropic(self) -> bool:
        return self._terms.anisotropy is not None and self.components > 1

    def why_no_twists(self) -> str | None:
        if self.components < 2:
            return "one component cannot turn"
        is_pinned = self._held is not None and self._held.fixed is not None
        term = "a fixed site" if is_pinned else self._broken_symmetry()
        return term and f"{term} keeps them from turning freely"

    def proposal(self) -> Proposal:
        return Cone() if self.components > 1 else Choice((-1, 1))

    def conditional(
        self, rng: Generator, values: Array, environment: Array
    ) -> tuple[Array, Array, Generator]:
        self._refuse("conditional")
        return vector_spins.conditional(single_beta(self), rng, values, environment)

    def reflect(self, values: Array, environment: Array) -> Array:
        self._refuse("reflect")
        return vector_spins.overrelaxed(values, environment)

    def embedding(self, rng: Generator) -> tuple[Embedding, Generator]:
        self._refuse("embedding")
        normal, rng = variates.on_sphere(rng, dimensions=self.components)

        def cost(k: int, here: Array, ahead: Array) -> Array:
            coupling = couplings.along(self.lattice, self._terms.coupling, k)
            return 2 * coupling * dot(here, normal[:, None]) * dot(ahead, normal[:, None])

        def move(spins: Array, flip: Array) -> Array:
            return jnp.where(flip[None] == 1, mirrored(spins, normal[:, None]), spins)

        return Embedding(cost, move, is_ergodic=True), rng

    def breaks_symmetry(self) -> bool:
        return self._terms.field is not None or self._terms.anisotropy is not None

    def turns_freely(self) -> bool:
        return self._broken_symmetry() is None

    def site_rises(self, values: Array, moved: Array) -> Array:
        def at_all(term: Array, rank: int) -> Array:
            return jnp.moveaxis(term.reshape(-1, *term.shape[term.ndim - rank :]), 0, -1)

        _, field, anisotropy = self._terms
        alone: Any = jnp.zeros_like(values) + (0 if field is None else at_all(field, 1))
        alone = alone if anisotropy is None else _Anisotropic(alone, at_all(anisotropy, 2))
        return ON.local_energy(self, moved, alone) - ON.local_energy(self, values, alone)

    def joins_by_products(self) -> bool:
        return self._terms.coupling is None or not self._terms.coupling.ndim

    def project(self, values: Array) -> Array:
        return renormalised(values)

    def start(self, rng: Generator, hot: bool) -> tuple[Array, Generator]:
        shape = self.lattice.shape
        spins, rng = variates.on_sphere(rng, shape if hot else (), dimensions=self.components)
        return self.with_held_values(jnp.broadcast_to(spins, (*shape, self.components))), rng

    def pointing_up(self) -> Array:
        return jnp.zeros((*self.lattice.shape, self.components)).at[..., -1].set(1)

    def check_starts(self, positions: Array) -> None:
        require_unit_vectors(self._free_spins(positions), "every spin of a start")

    def measure_view(self, view: View) -> dict[str, Array]:
        size, (coupling, field, anisotropy) = self.lattice.size, self._terms
        total = view.site_sum(lambda spins: spins)
        record = {"abs_magnetization": jnp.linalg.norm(total) / size}
        if anisotropy is not None or (field is not None and field.ndim > 1):
            return record
        if field is None:
            energy = view.bond_sum(self.local_energy)
        else:
            bonds = view.bond_sum(lambda spins, around: dot(spins, around - field[:, None]))
            energy = -bonds - dot(field, total)
        return {"energy": energy / size - couplings.self_coupling(self.lattice, coupling), **record}

    def _values_of_a_site(self) -> int:
        return 1

    def spins_as_vectors(self, position: Array) -> Array:
        return position

    def name_in_figures(self) -> str:
        kind = {2: "XY", 3: "Heisenberg"}.get(self.components, f"O({self.components})")
        return f"{kind} {'antiferromagnet' if self.favours_opposites() else 'model'}"

    def exact_at(self, beta: float) -> dict[str, float]:
        if self._held or not isinstance(self.lattice, Lattice) or jax.tree.leaves(self._terms):
            return {}
        order, length = self.components / 2, self.lattice.size
        bond = ive(order, beta) / ive(order - 1, beta) if beta else 0.0
        if self.lattice.stencil != ((1,),) or (self.lattice.periodic[0] and bond**length > 1e-9):
            return {}
        return {"energy": -bond * (length - (not self.lattice.periodic[0])) / length}


def _times(matrices: Array, spins: Array) -> Array:
    columns = couplings.with_sites(matrices).swapaxes(0, 1)
    return add(column * part[None] for column, part in zip(columns, spins, strict=True))


def _site_term(name: str, given: Any, lattice: Geometry, shape: tuple[int, ...]) -> Array | None:
    if given is None:
        return None
    term = real_array(name, given)
    term = term if term.ndim else jnp.zeros(shape).at[(-1,) * len(shape)].set(term)
    term = at_each_site(name, term, lattice, shape)
    return term if is_traced(given) or np.any(given) else None
