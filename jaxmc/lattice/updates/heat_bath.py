"""Heat bath and overrelaxation: updates that a model defines for one site."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmc import variates
from jaxmc._checks import is_traced, real_array
from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.storage.flip_table import heat_bath_table
from jaxmc.lattice.updates.kernel import LocalUpdate, Updated
from jaxmc.mcmc import Info
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng import Generator


class HeatBath(LocalUpdate):
    """One sweep that draws each site afresh, given its neighbours.

    Where the draw needs rejection sampling, a site keeps its value if four attempts fail. Their
    success does not depend on that value, so this is exact; the acceptance is just below 1.
    """

    _needs: ClassVar[str] = "conditional"
    _slowness: ClassVar[float] = 4

    def __init__(self, model: Model, *, order: str = "checkerboard") -> None:
        self._adopt(model, order, packed=True)

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        if not self._is_packed:
            return super().step(rng, state)
        state, rng = self._storage.sweep(rng, state, heat_bath_table(*self._flip_terms()))
        return state, self._info(jnp.array([self.model.lattice.size])), rng

    def _update(self, rng: Generator, values: Array, environment: PyTree) -> Updated:
        new, drawn, rng = self.model.conditional(rng, values, environment)  # type: ignore[attr-defined]
        return self.model.project(new), [jnp.broadcast_to(drawn, values.shape[-1:])], rng


class Overrelaxation(LocalUpdate):
    """One sweep that moves each site to the far side of its most likely value.

    For O(N) and gauge fields it keeps the energy, so alone it is not ergodic: put it in a
    `mcmc.Cycle` with a heat bath. For the Gaussian field it is Adler's
    `φ' = (1 - ω) φ + ω μ + σ sqrt(ω (2 - ω)) X`, by default with the best `omega`;
    `omega = 1` is the heat bath, and `omega = 2` keeps the energy.
    """

    omega: Array | None
    _needs: ClassVar[str] = "reflect"

    def __init__(
        self, model: Model, omega: ArrayLike | None = None, *, order: str = "checkerboard"
    ) -> None:
        self._adopt(model, order)
        if not hasattr(model, "_best_omega"):
            if omega is not None:
                raise ValueError("omega applies to the Gaussian field alone")
            self.omega = None
        else:
            chosen = model._best_omega() if omega is None else omega
            self.omega = real_array("omega", chosen, above=0, most=2)

    def _is_ergodic(self) -> bool:
        return self.omega is not None and (is_traced(self.omega) or bool(self.omega < 2))

    def _update(self, rng: Generator, values: Array, environment: PyTree) -> Updated:
        model: Any = self.model
        new = model.reflect(values, environment)
        if self.omega is not None:
            noise, rng = variates.normal(rng, values.shape)
            spread = model._deviation(environment) * jnp.sqrt(self.omega * (2 - self.omega))
            new = values + self.omega / 2 * (new - values) + spread * noise
        return model.project(new), [jnp.ones(values.shape[-1:], bool)], rng
