"""Heat bath and overrelaxation: updates that a model defines for one site."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc import variates
from jaxmc._checks import array_module, is_traced, real_array
from jaxmc._xla import stored
from jaxmc.lattice.algebra import vector_spins
from jaxmc.lattice.algebra.vectors import dot
from jaxmc.lattice.checks import verdicts
from jaxmc.lattice.checks.verdicts import Claim
from jaxmc.lattice.contract.capabilities import HasConditional, HasReflection
from jaxmc.lattice.contract.hints import HasNormalConditional, hints_of, needs_acceptance
from jaxmc.lattice.contract.inheritance import is_users
from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.contract.neighbours import on_sites
from jaxmc.lattice.contract.potts import IsPotts
from jaxmc.lattice.storage.flip_table import FlipTable, FlipTerms, heat_bath_table
from jaxmc.lattice.storage.weighted import FlipRule
from jaxmc.lattice.updates.kernel import LocalUpdate, Updated
from jaxmc.mcmc import Info
from jaxmc.mcmc.capabilities import HasTemporaries, MayConserve
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import single_beta
from jaxmc.rng import Generator
from jaxmc.rng.generator import uniform_planes


class _InAField(LocalUpdate):
    """For anisotropic vectors it moves in their field alone, and accepts by the other terms."""

    @property
    def _is_corrected(self) -> bool:
        return needs_acceptance(self.model, self._needs[0].method)

    def _claims(self) -> tuple[Claim, ...]:
        return () if self._is_corrected else self._needs

    def _corrected(
        self, rng: Generator, values: Array, new: Array, environment: PyTree, drawn: Any = True
    ) -> Updated:
        before, after = (self.model.local_energy(x, environment) for x in (values, new))
        rise = after - before + dot(new - values, environment.field)
        (u,), rng = uniform_planes(rng, 1, rise.shape)
        (kept,) = stored([(u < jnp.exp(-single_beta(self.model) * rise)) * 1.0])
        new = jnp.where(on_sites(kept > 0, new), new, values)
        return self.model.project(new), [(kept > 0) & drawn], rng


class HeatBath(_InAField, HasTemporaries):
    """One sweep that draws each site afresh, given its neighbours.

    Where the draw needs rejection sampling, a site keeps its value if four attempts fail, or two on
    a circle with `Xoshiro`. Their success does not depend on that value, so this is exact; the
    acceptance is a little below 1. A unit vector with an anisotropy is drawn in its field alone,
    and is then accepted by Metropolis' rule for the anisotropy, which is exact too. Where that is
    many times the temperature, few draws are accepted: add a `Metropolis` sweep.

    Args:
        model: One that has a `conditional`.
        order: "checkerboard"; or, only for comparison and slowly, "typewriter" or "random".
    """

    _needs: ClassVar[tuple[Claim, ...]] = (verdicts.CONDITIONAL,)
    _slowness: ClassVar[float] = 4

    def __init__(self, model: Model, *, order: str = "checkerboard") -> None:
        self._adopt(model, order, packs="conditional")

    def is_reversible(self) -> bool:
        return super().is_reversible() and hints_of(self.model).moves_a_site_at_once()

    def words_for_each_value(self) -> int:
        return self.model.states if isinstance(self.model, IsPotts) else 1

    def _chances(self) -> PyTree:
        return None if isinstance(self.model, HasNormalConditional) else self

    def _flip_table(self, terms: FlipTerms) -> FlipTable:
        return heat_bath_table(terms)

    def _flip_rule(self, strength: Array) -> FlipRule:
        return FlipRule(lambda costs: jax.nn.sigmoid(-costs), 1.0)

    def _packed_info(self, flips: Array) -> Info:
        return Info.of(self.model.lattice.size, self.model.lattice.size)

    def _update(self, rng: Generator, values: Array, environment: PyTree) -> Updated:
        if self._is_corrected:
            beta = single_beta(self.model)
            new, is_new, rng = vector_spins.conditional(beta, rng, values, environment.field)
            return self._corrected(rng, values, new, environment, is_new)
        new, drawn, rng = self._model_as(HasConditional).conditional(rng, values, environment)
        everywhere = array_module(drawn).broadcast_to(drawn, values.shape[-1:])
        return self.model.project(new), [everywhere], rng


class Overrelaxation(_InAField, MayConserve):
    """One sweep that moves each site to the far side of its most likely value.

    For O(N) and gauge fields it keeps the energy, so alone it is not ergodic: put it in a
    `mcmc.Cycle` with a heat bath. An anisotropy enters by an acceptance step. For the Gaussian
    field it is Adler's
    `φ' = (1 - ω) φ + ω μ + σ sqrt(ω (2 - ω)) X`, by default with the best `omega`;
    `omega = 1` is the heat bath, and `omega = 2` keeps the energy.

    Adler, Phys. Rev. D 23, 2901 (1981).

    Args:
        model: One that has `reflect`.
        omega: For the Gaussian field, a number above 0 and up to 2.
        order: "checkerboard"; or, only for comparison and slowly, "typewriter" or "random".
    """

    omega: Array | None
    _needs: ClassVar[tuple[Claim, ...]] = (verdicts.REFLECTION,)

    def __init__(
        self, model: Model, omega: ArrayLike | None = None, *, order: str = "checkerboard"
    ) -> None:
        self._adopt(model, order)
        if not isinstance(model, HasNormalConditional):
            if omega is not None:
                raise ValueError("omega applies to the Gaussian field alone")
            self.omega = None
        else:
            chosen = model.best_omega() if omega is None else omega
            self.omega = real_array("omega", chosen, above=0, most=2)

    def _check_model(self) -> None:
        super()._check_model()
        if not self.conserved():
            verdicts.require_claims(self.model, verdicts.DEVIATION)

    def is_reversible(self) -> bool:
        """A user's reflection need not be its own inverse."""
        is_known = super().is_reversible() and not is_users(self.model, "reflect")
        return is_known and hints_of(self.model).moves_a_site_at_once()

    def _chances(self) -> PyTree:
        return self if self._is_corrected else None

    def conserved(self) -> str | None:
        if self._is_corrected:
            return "energy, but for the anisotropy"
        adds_noise = self.omega is not None and (
            is_traced(self.omega) or np.asarray(self.omega) < 2
        )
        return None if adds_noise else "energy"

    def _update(self, rng: Generator, values: Array, environment: PyTree) -> Updated:
        if self._is_corrected:
            new = vector_spins.overrelaxed(values, environment.field)
            return self._corrected(rng, values, new, environment)
        new = self._model_as(HasReflection).reflect(values, environment)
        if self.omega is not None:
            noise, rng = variates.normal(rng, values.shape)
            deviation = self._model_as(HasNormalConditional).conditional_deviation(environment)
            spread = deviation * jnp.sqrt(self.omega * (2 - self.omega))
            new = values + self.omega / 2 * (new - values) + spread * noise
        return self.model.project(new), [np.broadcast_to(True, values.shape[-1:])], rng
