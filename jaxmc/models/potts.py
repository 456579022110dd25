"""The Potts model."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmc import variates
from jaxmc._checks import is_traced, whole_number
from jaxmc._xla import apart, for_cpu
from jaxmc.lattice import Choice, Embedding, Neighbours
from jaxmc.lattice.algebra.vectors import dot
from jaxmc.lattice.contract.capabilities import HasConditional, HasEmbedding, View
from jaxmc.lattice.contract.potts import IsPotts
from jaxmc.lattice.geometry.grid import as_lattice
from jaxmc.mcmc.parameters import as_betas, single_beta
from jaxmc.models import couplings
from jaxmc.models.held import Fixed, held_sites
from jaxmc.models.observables import as_extras
from jaxmc.models.spins import Names, Shape, SpinModel, simplex
from jaxmc.rng import Generator


class Potts(SpinModel, HasConditional, HasEmbedding, IsPotts):
    """Spins from 0 to `states - 1` with `H = -Σ J δ(s, s')`.

    For the order parameter, a spin is a corner of a simplex, so `|m|` is 1 in a ground state.

    Args:
        shape: The extents of a periodic hypercubic lattice, or any `Lattice` or `Graph`.
        beta: The inverse temperature: one number, or a list to sample them all in one ensemble.
        states: The number q of values.
        coupling: As for `Ising`.
        occupied: A mask of the sites that hold a spin. The others have the value -1.
        fixed: As for `Ising`.
        measure: The names of further observables to record.
    """

    states: int = eqx.field(static=True)
    _couplings: Array | None = eqx.field(default=None, kw_only=True)

    def __init__(
        self,
        shape: Shape,
        *,
        beta: ArrayLike,
        states: int = 3,
        coupling: ArrayLike | None = None,
        occupied: ArrayLike | None = None,
        fixed: Fixed | None = None,
        measure: Names = (),
    ) -> None:
        self.lattice, self.beta = as_lattice(shape), as_betas(beta)
        self.states = whole_number("states", states, least=2, most=127)
        self._couplings = couplings.as_coupling(self.lattice, coupling)
        self._held = held_sites(self.lattice, occupied, fixed, np.array(-1, np.int8), self._check)
        self._extras = as_extras(self, measure)

    def saved_arguments(self) -> dict[str, Any]:
        return super().saved_arguments() | {"coupling": self._couplings}

    def coupling_of_bonds(self) -> Array | None:
        return self._couplings

    def _are_alike(self, here: Array, ahead: Array) -> Array:
        return (here == ahead) & (here >= 0) if self.has_vacancies() else here == ahead

    def energy(self, position: Array) -> Array:
        return -self._over_bonds(position, lambda j, *ends: j * self._are_alike(*ends))

    def couplings_around(self, neighbours: Neighbours) -> Callable[[int], Any]:
        return couplings.around(self, self._couplings, neighbours)

    def environment(self, neighbours: Neighbours) -> Array:
        """How many neighbours are in each state, weighted by their couplings."""
        coupling = self.couplings_around(neighbours)
        return neighbours.total(lambda k, spins: jnp.atleast_2d(coupling(k)) * self._one_hot(spins))

    def local_energy(self, values: Array, environment: Array) -> Array:
        return -(self._one_hot(values) * environment).sum(0)

    def proposal(self) -> Choice:
        return Choice(range(self.states))

    def conditional(
        self, rng: Generator, values: Array, environment: Array
    ) -> tuple[Array, bool, Generator]:
        cumulative = jnp.cumsum(jax.nn.softmax(single_beta(self) * environment, 0), 0)
        u, rng = rng.uniform(values.shape)
        return (cumulative[:-1] < u[None]).sum(0, dtype=values.dtype), True, rng

    def refusals(self) -> dict[str, str]:
        given = self._couplings
        if given is None or is_traced(given) or np.min(np.asarray(given)) >= 0:
            return {}
        return {"embedding": "clusters of equal spins need couplings of 0 or more: use HeatBath"}

    def embedding(self, rng: Generator) -> tuple[Embedding, Generator]:
        self._refuse("embedding")

        def move(spins: Array, shift: Array) -> Array:
            moved = ((spins + shift) % self.states).astype(spins.dtype)
            return jnp.where(spins < 0, spins, moved) if self.has_vacancies() else moved

        def cost(k: int, here: Array, ahead: Array) -> Array:
            coupling = couplings.along(self.lattice, self._couplings, k)
            return coupling * self._are_alike(here, ahead).astype(float)

        return Embedding(cost, move, self.states, is_ergodic=True), rng

    def joins_like_values(self) -> bool:
        return self._couplings is None or not self._couplings.ndim

    def start(self, rng: Generator, hot: bool) -> tuple[Array, Generator]:
        spins, rng = variates.integers(rng, self.lattice.shape if hot else (), below=self.states)
        spins = jnp.broadcast_to(spins.astype(jnp.int8), self.lattice.shape)
        return self.with_held_values(spins), rng

    def pointing_up(self) -> Array:
        return jnp.zeros(self.lattice.shape, jnp.int8)

    def check_starts(self, positions: Array) -> None:
        self._check(self._free_spins(positions), "every spin of a start")

    def _check(self, spins: Any, which: str) -> None:
        if not np.isin(spins, range(self.states)).all():
            raise ValueError(f"{which} must be a whole number below {self.states}")

    def measure_view(self, view: View) -> dict[str, Array]:
        size, q = self.lattice.size, self.states
        counted = jnp.int32 if for_cpu() else float  # which a CPU sums faster
        counts = view.site_sum(lambda spins: self._one_hot(spins).astype(counted))
        # In an array of their own, what follows is rounded alike however they were summed.
        shares = apart(lambda counts: counts.astype(float), counts) / size
        excess = shares - (shares.sum() if self.has_vacancies() else 1) / q
        constant = couplings.self_coupling(self.lattice, self._couplings)
        return {
            "energy": view.bond_sum(self.local_energy) / size - constant,
            # Written out, since the order of a reduction would depend on the shape of the block.
            "abs_magnetization": jnp.sqrt(q / (q - 1) * dot(excess, excess)),
        }

    def _one_hot(self, spins: Array) -> Array:
        return jax.nn.one_hot(spins, self.states, axis=0)

    def _values_of_a_site(self) -> int:
        return self.states

    def name_in_figures(self) -> str:
        return f"{self.states}-state Potts model"

    def spins_as_vectors(self, position: Array) -> Array:
        return simplex(position, self.states)
