"""Wilson's lattice gauge theories."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmc import variates
from jaxmc._checks import whole_number
from jaxmc.lattice import GroupStep, Lattice, Model, Neighbours
from jaxmc.lattice.algebra import groups
from jaxmc.lattice.algebra.vectors import (
    add,
    dagger,
    length_and_direction,
    mirrored,
    multiply,
    real_trace,
)
from jaxmc.lattice.contract import hints
from jaxmc.lattice.contract.capabilities import HasConditional, HasMeasurements, HasReflection, View
from jaxmc.lattice.geometry.grid import as_lattice, is_torus, required_lattice
from jaxmc.lattice.geometry.links import Links
from jaxmc.mcmc.parameters import as_betas, single_beta
from jaxmc.models import gauge_loops
from jaxmc.rng import Generator
from jaxmc.variates.directions import HEAT_BATH_ATTEMPTS, try_von_mises_fisher


class Gauge(Model, HasConditional, HasReflection, HasMeasurements, hints.HasLayout, hints.Hints):
    """Links in SU(`n`), or if not `special` in U(`n`), with `H = Σ (1 - Re tr U_p / n)`.

    `n=1, special=False` is compact U(1). A position is `(*shape, dimensions, n, n)`. A run records
    `plaquette`, the mean of `Re tr U_p / n`. `exact` knows it on large 2D lattices.
    """

    lattice: Lattice = eqx.field(static=True)
    n: int = eqx.field(static=True)
    special: bool = eqx.field(static=True)

    def __init__(
        self, shape: Sequence[int], *, beta: ArrayLike, n: int, special: bool = True
    ) -> None:
        self.lattice, self.beta = (
            required_lattice(as_lattice(shape), "a gauge field"),
            as_betas(beta),
        )
        self.n, self.special = whole_number("n", n, least=1), special
        if special and n == 1:
            raise ValueError("SU(1) is trivial: for U(1), pass special=False")

    def __check_init__(self) -> None:
        shape = self.lattice.shape
        if not is_torus(self.lattice) or len(shape) < 2 or min(shape) < 2:
            raise ValueError(
                "a gauge field needs a periodic shape with two or more extents above 1"
            )

    def site_layout(self) -> hints.Layout:
        return hints.Layout(Links(self.lattice))

    @property
    def _planes(self) -> int:
        return len(self.lattice.shape) * (len(self.lattice.shape) - 1) // 2

    def energy(self, position: Array) -> Array:
        return self.lattice.size * self._planes * (1 - self.wilson_loops(position, 1)[0, 0])

    def wilson_loops(self, position: Array, largest: int) -> Array:
        """`W[r - 1, t - 1]`, the mean of `Re tr / n` over all r by t rectangles up to `largest`."""
        return gauge_loops.wilson_loops(position, whole_number("largest", largest, least=1))

    def polyakov_loop(self, position: Array) -> Array:
        """The complex mean of `tr / n` of the lines that wind round the first axis."""
        return gauge_loops.polyakov_loop(position)

    @staticmethod
    def creutz_ratios(loops: Array) -> Array:
        """`W(r, t) W(r-1, t-1) / (W(r-1, t) W(r, t-1))`, for `stats.propagate`."""
        padded = jnp.pad(loops, ((1, 0), (1, 0)), constant_values=1)
        return padded[1:, 1:] * padded[:-1, :-1] / (padded[1:, :-1] * padded[:-1, 1:])

    def environment(self, neighbours: Neighbours) -> Array:
        """The sum of the staples."""
        links = neighbours.values
        return add(
            multiply(a, dagger(b), dagger(c)) + multiply(dagger(d), dagger(e), f)
            for a, b, c, d, e, f in (links[k : k + 6] for k in range(0, len(links), 6))
        )

    def local_energy(self, values: Array, environment: Array) -> Array:
        return -real_trace(values, environment) / self.n

    def proposal(self) -> GroupStep:
        return GroupStep(special=self.special)

    def conditional(
        self, rng: Generator, values: Array, environment: Array
    ) -> tuple[Array, Array, Generator]:
        """Cabibbo and Marinari's heat bath, in one subgroup after another."""
        all_drawn = jnp.ones(values.shape[-1], bool)

        def draw(strength: Array, direction: Array, identity: Array) -> Array:
            nonlocal rng, all_drawn
            concentration = single_beta(self) / self.n * strength
            new, drawn, rng = try_von_mises_fisher(
                rng, direction, concentration, HEAT_BATH_ATTEMPTS
            )
            all_drawn &= drawn
            return jnp.where(drawn[None], new, identity)

        return self._through_subgroups(values, environment, draw), all_drawn, rng

    def reflect(self, values: Array, environment: Array) -> Array:
        return self._through_subgroups(values, environment, lambda _, to, one: -mirrored(one, to))

    def _through_subgroups(self, links: Array, staples: Array, choose: Callable[..., Any]) -> Array:
        loops = multiply(links, staples)
        for rows in groups.subgroups(self.n, self.special):
            strength, direction = length_and_direction(groups.pull(rows, loops))
            element = choose(strength, direction, jnp.eye(len(direction), 1))
            links, loops = (groups.rotate(element, rows, matrix) for matrix in (links, loops))
        return links

    def project(self, values: Array) -> Array:
        return groups.reunitarise(values, self.special)

    def start(self, rng: Generator, hot: bool) -> tuple[Array, Generator]:
        shape = Links(self.lattice).shape
        if hot:
            return variates.haar(rng, shape, n=self.n, group="SU" if self.special else "U")
        return jnp.broadcast_to(jnp.eye(self.n, dtype=complex), (*shape, self.n, self.n)), rng

    def check_starts(self, positions: Array) -> None:
        links = np.asarray(positions)
        unitary = np.allclose(links @ links.conj().swapaxes(-1, -2), np.eye(self.n), atol=1e-4)
        if not unitary or (self.special and not np.allclose(np.linalg.det(links), 1, atol=1e-4)):
            raise ValueError(f"every link of a start must lie in {'S' * self.special}U({self.n})")

    def measure_view(self, view: View) -> dict[str, Array]:
        plaquette = self.wilson_loops(view.position(), 1)[0, 0]
        return {"energy": self._planes * (1 - plaquette), "plaquette": plaquette}

    def reported_means(self) -> list[str]:
        return ["plaquette", "energy"]

    def find_sectors(self, position: Array) -> dict[str, Array]:
        if self.n > 1 or len(self.lattice.shape) > 2:
            return {}
        return {"#charge_squared": gauge_loops.planar_charge(position) ** 2}

    def relaxation_sweeps(self, hot: bool) -> float:
        return 100

    def exact_at(self, beta: float) -> dict[str, float]:
        plaquette = gauge_loops.lone_plaquette(beta, self.n, self.special)
        if len(self.lattice.shape) > 2 or plaquette**self.lattice.size > 1e-7:
            return {}
        return {"plaquette": plaquette, "energy": 1 - plaquette}
