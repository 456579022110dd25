"""Wilson's lattice gauge theories."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmc import variates
from jaxmc._checks import real_array, some_of, whole_number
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
from jaxmc.models import gauge_charge, gauge_flow, gauge_loops
from jaxmc.rng import Generator
from jaxmc.stats import Estimate
from jaxmc.variates.directions import HEAT_BATH_ATTEMPTS, try_von_mises_fisher

_CHARGE = "charge_squared"
_SMALLEST_WITH_SECTORS = 6  # on a shorter axis, an instanton is hardly more than a dislocation


class Gauge(
    Model,
    HasConditional,
    HasReflection,
    HasMeasurements,
    hints.HasLayout,
    hints.HasWindings,
    hints.Hints,
):
    """Links in SU(`n`), or if not `special` in U(`n`), with `H = Σ (1 - Re tr U_p / n)`.

    `n=1, special=False` is compact U(1). A position is `(*shape, dimensions, n, n)`. A run records
    `plaquette`, the mean of `Re tr U_p / n`. `exact` knows it on large 2D lattices.

    A run of U(`n`) in two dimensions also records `charge` and `charge_squared`. For SU(`n`) in
    four, ask for them with `measure="charge_squared"`, and thin the run: each takes a Wilson flow
    to `flow_time`, which costs far more than a sweep.

    Args:
        shape: The extents of a periodic hypercubic lattice.
        beta: The inverse temperature: one number, or a list to sample them all in one ensemble.
        n: The size of the matrices.
        special: Whether their determinant is 1.
        measure: "charge_squared", or nothing.
        flow_time: Of the Wilson flow before each charge, in four dimensions.
    """

    lattice: Lattice = eqx.field(static=True)
    n: int = eqx.field(static=True)
    special: bool = eqx.field(static=True)
    # Private, since users' subclasses have fields of their own.
    _extras: tuple[str, ...] = eqx.field(default=(), kw_only=True, static=True, repr=False)
    _flow_time: float = eqx.field(default=1.0, kw_only=True, static=True, repr=False)

    def __init__(
        self,
        shape: Sequence[int],
        *,
        beta: ArrayLike,
        n: int,
        special: bool = True,
        measure: str | Sequence[str] = (),
        flow_time: float = 1.0,
    ) -> None:
        self.lattice = required_lattice(as_lattice(shape), "a gauge field")
        self.beta, self.n, self.special = as_betas(beta), whole_number("n", n, least=1), special
        if special and n == 1:
            raise ValueError("SU(1) is trivial: for U(1), pass special=False")
        if some_of("observable to measure", measure, [_CHARGE]):
            self._require_charge()
        self._extras = (_CHARGE,) if measure or self._has_planar_charge else ()
        self._flow_time = float(real_array("flow_time", flow_time, least=0, scalar=True))

    def saved_arguments(self) -> dict[str, Any]:
        return super().saved_arguments() | {"measure": self._extras, "flow_time": self._flow_time}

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
        """The mean of `Re tr / n` over all r by t rectangles.

        Args:
            position: One configuration, whose first axes are the lattice's.
            largest: The longest side.

        Returns:
            The array `W[r - 1, t - 1]`.
        """
        return gauge_loops.wilson_loops(position, whole_number("largest", largest, least=1))

    def polyakov_loop(self, position: Array, axis: int = 0) -> Array:
        """The lines that wind round the lattice.

        Args:
            position: One configuration, whose first axes are the lattice's.
            axis: The one that they run along.

        Returns:
            The complex mean of their `tr / n`.
        """
        count = len(self.lattice.shape)
        axis = whole_number("axis", axis, least=-count, most=count - 1) % count
        return gauge_loops.polyakov_loop(position, axis)

    @property
    def _has_planar_charge(self) -> bool:
        return len(self.lattice.shape) == 2 and not self.special

    @property
    def _has_instantons(self) -> bool:
        return len(self.lattice.shape) == 4 and self.n > 1

    def _require_charge(self) -> None:
        if not (self._has_planar_charge or self._has_instantons):
            raise ValueError(
                "a topological charge needs U(n) in two dimensions, or n of 2 or more in four"
            )

    def _by_direction(self, position: ArrayLike) -> Array:
        if np.shape(position) != (shape := (*Links(self.lattice).shape, self.n, self.n)):
            raise ValueError(f"a position must have the shape {shape}, not {np.shape(position)}")
        return gauge_loops.by_direction(jnp.asarray(position, complex))

    def charge(self, position: Array, flow_time: ArrayLike | None = None) -> Array:
        """The topological charge.

        In two dimensions it is the whole number `Σ arg det U_p / 2π`. In four it comes from the
        clover, after a Wilson flow to `flow_time` (by default the model's), and falls short of a
        whole number by the square of the lattice spacing.

        Args:
            position: One configuration, whose first axes are the lattice's.
            flow_time: In lattice units.

        Returns:
            One real number.
        """
        self._require_charge()
        links = self._by_direction(position)
        if self._has_planar_charge:
            return gauge_charge.planar_charge(jnp.asarray(position))
        time = _as_time(self._flow_time if flow_time is None else flow_time)
        return gauge_flow.clover_charge(gauge_flow.flowed(links, time, self.special), self.special)

    def flow(self, position: Array, time: ArrayLike) -> Array:
        """Smooth a field by the Wilson flow, over `sqrt(8 time)` sites.

        Args:
            position: One configuration, whose first axes are the lattice's.
            time: In lattice units.

        Returns:
            The position after it.
        """
        links = gauge_flow.flowed(self._by_direction(position), _as_time(time), self.special)
        return jnp.moveaxis(links, (0, 1, 2), (-3, -2, -1))

    def flowed_action(self, position: Array, times: ArrayLike) -> Array:
        """The action density `E` from the clover, along a Wilson flow.

        Args:
            position: One configuration, whose first axes are the lattice's.
            times: Rising times of the flow.

        Returns:
            `t² E(t)` at each.
        """
        times = gauge_flow.as_times(times)
        return times**2 * gauge_flow.densities(self._by_direction(position), times, self.special)

    def flow_scale(self, actions: Any, times: ArrayLike, level: float | None = None) -> Estimate:
        """`t0`, the time at which the mean of `flowed_action` reaches `level`, in lattice units.

        Args:
            actions: Records of `flowed_action`, as `(chains, steps, times)`.
            times: Those at which they were taken.
            level: By default `0.1125 (n² - 1) / n`, which is 0.3 for SU(3).

        Returns:
            An `Estimate`, whose status is "not covered" if the times do not reach the level.
        """
        usual = 0.1125 * (self.n**2 - self.special) / self.n
        return gauge_flow.time_of(usual if level is None else level, actions, times)

    @staticmethod
    def creutz_ratios(loops: Array) -> Array:
        """`W(r, t) W(r-1, t-1) / (W(r-1, t) W(r, t-1))`, for `stats.propagate`.

        Args:
            loops: The means of `wilson_loops`.

        Returns:
            The ratios, by `r` and `t`.
        """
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
        if not hot:
            return self.pointing_up(), rng
        group = "SU" if self.special else "U"
        return variates.haar(rng, Links(self.lattice).shape, n=self.n, group=group)

    def pointing_up(self) -> Array:
        links = jnp.eye(self.n, dtype=complex)
        return jnp.broadcast_to(links, (*Links(self.lattice).shape, self.n, self.n))

    def check_starts(self, positions: Array) -> None:
        links = np.asarray(positions)
        unitary = np.allclose(links @ links.conj().swapaxes(-1, -2), np.eye(self.n), atol=1e-4)
        if not unitary or (self.special and not np.allclose(np.linalg.det(links), 1, atol=1e-4)):
            raise ValueError(f"every link of a start must lie in {'S' * self.special}U({self.n})")

    def measure_view(self, view: View) -> dict[str, Array]:
        plaquette = self.wilson_loops(view.position(), 1)[0, 0]
        return {"energy": self._planes * (1 - plaquette), "plaquette": plaquette}

    def extras(self) -> tuple[str, ...]:
        return self._extras

    def record_extras(self, snapshot: hints.Snapshot) -> dict[str, Array]:
        if not self._extras:
            return {}
        charge = self.charge(snapshot.position())
        return {"charge": charge, _CHARGE: charge**2}

    def name_in_figures(self) -> str:
        return f"{'SU' if self.special else 'U'}({self.n}) gauge field"

    def reported_means(self) -> list[str]:
        return ["plaquette", "energy", *self._extras]

    def find_sectors(self, position: Array) -> dict[str, Array]:
        is_large = min(self.lattice.shape) >= _SMALLEST_WITH_SECTORS
        if not (self._extras or self._has_planar_charge or (self._has_instantons and is_large)):
            return {}
        return {_CHARGE: jnp.round(self.charge(position)) ** 2}

    def can_wind(self) -> bool:
        return self._has_planar_charge and self.n == 1

    def wound(self, position: Array, is_up: Array) -> tuple[Array, Array]:
        return gauge_charge.wound(position, is_up)

    def log_states(self) -> float:
        return 0.0

    def moves_a_site_at_once(self) -> bool:
        return len(groups.subgroups(self.n, self.special)) == 1

    def relaxation_sweeps(self, hot: bool) -> float:
        return 100

    def exact_at(self, beta: float) -> dict[str, float]:
        plaquette = gauge_loops.lone_plaquette(beta, self.n, self.special)
        if len(self.lattice.shape) > 2 or plaquette**self.lattice.size > 1e-7:
            return {}
        return {"plaquette": plaquette, "energy": 1 - plaquette}


def _as_time(time: ArrayLike) -> Array:
    return real_array("the flow time", time, least=0, scalar=True)
