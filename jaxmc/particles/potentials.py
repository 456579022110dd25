"""The energy of a pair of particles, as a function of their distance."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import is_traced, real_array
from jaxmc._saving import Saved
from jaxmc._xla import at_full_precision, compiled
from jaxmc.particles import profile
from jaxmc.particles.box import ball
from jaxmc.particles.profile import Step

MOST_SPECIES = 6

Formula = Callable[[Any, Mapping[str, Any]], tuple[Any, Any]]
"""From a squared distance and a pair's coefficients to `u` and `-r du/dr`."""

_OFFSET, _SCALE = "the offset", "the scale"  # which no parameter can be called


class Potential(eqx.Module):
    """Each table is `(species, species)`."""

    cutoff: Array
    _core: Array | None
    """The hard diameter."""
    _parameters: dict[str, Array]
    _offset: Array | None
    """Which a shift takes off."""
    _steps: tuple[Step, ...]
    """Each field is a table."""
    tail: bool = eqx.field(static=True)

    def _in_units(self, scale: Any) -> tuple[Formula | None, dict[str, Array]]:
        return None, {}

    def _on_host(self, pair: tuple[int, ...], radii: np.ndarray) -> np.ndarray:
        """The energy, neither cut nor shifted, in float64."""
        raise NotImplementedError

    def _inner_steps(self, pair: tuple[int, ...]) -> list[Step]:
        return []

    def _adopt(
        self, cutoff: np.ndarray, parameters: Mapping[str, np.ndarray], shift: bool, tail: bool
    ) -> None:
        if shift and tail:
            raise ValueError("a tail corrects a potential that is cut, and not shifted: give one")
        cutoff, *tables = _alike({"cutoff": cutoff, **parameters})
        self.cutoff, self.tail = jax.device_put(cutoff), bool(tail)
        self._parameters = jax.device_put(dict(zip(parameters, tables, strict=True)))
        ends, cores, steps = np.zeros_like(cutoff), np.zeros_like(cutoff), {}
        for pair in np.ndindex(cutoff.shape):
            radius = float(cutoff[pair])
            own = self._inner_steps(pair)
            cores[pair] = own[0].radius if own and np.isinf(own[0].jump) else 0
            ends[pair] = self._on_host(pair, np.full(profile.POINTS, radius * (1 - 1e-9)))[0]
            own += [Step(radius, float(ends[pair]), 0)] * (not shift)
            steps[pair] = profile.with_rooms(own, radius)
        self._offset = jax.device_put(ends) if shift else None
        self._core = jax.device_put(cores) if cores.any() else None
        self._steps = _as_tables(steps, cutoff)


class LennardJones(Potential, Saved):
    """`u(r) = 4 epsilon ((sigma / r)¹² - (sigma / r)⁶)` below the cutoff, and 0 beyond it.

    Args:
        cutoff: A length. By default 2.5 times the `sigma` of each pair.
        epsilon, sigma: A number; or for a mixture, one for each species, which mix by Lorentz and
            Berthelot's rules; or a symmetric matrix. `cutoff` may be a matrix too.
        shift: Whether to subtract `u(cutoff)`, so that the energy has no step there.
        tail: Whether to add the energy of all pairs beyond the cutoff, as if `g(r) = 1` there.

    >>> LennardJones(sigma=[1, 0.8]).cutoff.tolist()
    [[2.5, 2.25], [2.25, 2.0]]
    """

    def __init__(
        self,
        cutoff: ArrayLike | None = None,
        *,
        epsilon: ArrayLike = 1.0,
        sigma: ArrayLike = 1.0,
        shift: bool = False,
        tail: bool = False,
    ) -> None:
        sizes = _table("sigma", sigma, _mean, above=0)
        depths = _table("epsilon", epsilon, lambda a, b: np.sqrt(a * b), least=0)
        cutoffs = 2.5 * sizes if cutoff is None else _table("cutoff", cutoff, _mean, above=0)
        self._adopt(cutoffs, {"epsilon": depths, "sigma": sizes}, shift, tail)

    def _in_units(self, scale: Any) -> tuple[Formula, dict[str, Array]]:
        epsilon, sigma = self._parameters["epsilon"], self._parameters["sigma"]
        return _lennard_jones, {"depth": 4 * epsilon, "size": sigma**2 / scale}

    def _on_host(self, pair: tuple[int, ...], radii: np.ndarray) -> np.ndarray:
        epsilon, sigma = (
            np.asarray(self._parameters[k], float)[pair] for k in ("epsilon", "sigma")
        )
        return _lennard_jones(radii**2, {"depth": 4 * epsilon, "size": sigma**2})[0]

    def saved_arguments(self) -> dict[str, Any]:
        return {**self._parameters, "shift": self._offset is not None}


def _lennard_jones(squared: Any, own: Mapping[str, Any]) -> tuple[Any, Any]:
    sixth = (own["size"] / squared) ** 3
    pull = own["depth"] * sixth
    return _shifted(pull * (sixth - 1), own), pull * (12 * sixth - 6)


def _shifted(energy: Any, own: Mapping[str, Any]) -> Any:
    return energy - own[_OFFSET] if _OFFSET in own else energy


class HardCore(Potential, Saved):
    """Discs or spheres that cannot overlap, and have no other energy.

    Args:
        diameter: A number; or for a mixture, one for each species, or a symmetric matrix of the
            least distances.
    """

    def __init__(self, diameter: ArrayLike = 1.0) -> None:
        sizes = _table("diameter", diameter, _mean, above=0)
        self.cutoff = self._core = jax.device_put(sizes)
        self._parameters, self._offset, self.tail = {}, None, False
        steps = {
            pair: profile.with_rooms([Step(size, np.inf, 0)], size)
            for pair, size in np.ndenumerate(sizes)
        }
        self._steps = _as_tables(steps, sizes)

    def saved_arguments(self) -> dict[str, Any]:
        return {"diameter": self.cutoff}


class Pair(Potential):
    """A potential of your own: `function(r, **parameters)` below the cutoff, and 0 beyond it.

    The virial comes from its derivative. It may have a few steps, as a square well does, and may be
    infinite in a hard core. Those are found by a search, and their collisions add to the pressure.

    Args:
        function: From one distance to one energy, in `jax.numpy`.
        cutoff: A length; for a mixture, also one for each species, or a symmetric matrix.
        shift, tail: As for `LennardJones`. The tail is the integral of `function`.
        parameters: Each is a number, or for a mixture a symmetric matrix. `function` gets the
            entry of a pair. `jaxmc.over` can vary them.

    >>> import jax.numpy as jnp
    >>> yukawa = Pair(lambda r, kappa: jnp.exp(-kappa * r) / r, 3.0, kappa=2.0)
    >>> square_well = Pair(lambda r: jnp.where(r < 1, jnp.inf, -1.0), 1.5)
    """

    function: Callable[..., Any] = eqx.field(static=True)

    def __init__(
        self,
        function: Callable[..., Any],
        cutoff: ArrayLike,
        *,
        shift: bool = False,
        tail: bool = False,
        **parameters: ArrayLike,
    ) -> None:
        if not callable(function):
            raise TypeError(f"a Pair needs a function of the distance, not {function!r}")
        self.function = function
        tables = {name: _table(name, value, None) for name, value in parameters.items()}
        self._adopt(_table("cutoff", cutoff, _mean, above=0), tables, shift, tail)

    def _in_units(self, scale: Any) -> tuple[Formula, dict[str, Array]]:
        return _Users(self.function), self._parameters | {_SCALE: scale + 0 * self.cutoff}

    def _on_host(self, pair: tuple[int, ...], radii: np.ndarray) -> np.ndarray:
        own = {name: np.asarray(x, float)[pair] for name, x in self._parameters.items()}
        with jax.core.eval_context(), jax.enable_x64(), jax.default_device("cpu"):
            own = {name: np.asarray(x) for name, x in own.items()}
            return np.asarray(compiled(_at_distances, runs_once=True)(self.function, radii, own))

    def _inner_steps(self, pair: tuple[int, ...]) -> list[Step]:
        cutoff = float(np.asarray(self.cutoff)[pair])
        return profile.steps_of(functools.partial(self._on_host, pair), cutoff)


@dataclasses.dataclass(frozen=True)
class _Users:
    function: Callable[..., Any]

    def __call__(self, squared: Array, own: Mapping[str, Any]) -> tuple[Array, Array]:
        parameters = {name: x for name, x in own.items() if name not in (_OFFSET, _SCALE)}
        radii = jnp.sqrt(squared * own[_SCALE])
        energy, slope = jax.jvp(
            lambda r: _at_distances(self.function, r, parameters), (radii,), (radii,)
        )
        return _shifted(energy, own), -slope


@at_full_precision
def _at_distances(function: Callable[..., Any], radii: Any, parameters: Mapping[str, Any]) -> Array:
    def one(radius: Array, *values: Array) -> Array:
        try:
            found = jnp.asarray(function(radius, **dict(zip(parameters, values, strict=True))))
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
            raise TypeError(
                "a potential is traced by JAX: use jax.numpy and jnp.where, and not math, "
                "numpy or `if`"
            ) from error
        if found.shape or found.dtype.kind not in "biuf":
            raise TypeError(f"a potential must give one real number, not {found.aval}")
        return found.astype(radius.dtype)

    return jnp.vectorize(one)(radii, *parameters.values())


def _mean(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a + b) / 2


def _table(name: str, value: Any, mixed: Callable[..., Any] | None, **limits: Any) -> np.ndarray:
    if is_traced(value):
        raise TypeError(f"a potential is examined on the host, so {name} cannot be traced")
    given = np.asarray(real_array(name, value, **limits))
    table = mixed(given[:, None], given) if given.ndim == 1 and mixed else np.atleast_2d(given)
    if table.ndim > 2 or not np.array_equal(table, table.T):
        each = "one for each species, " * bool(mixed)
        raise ValueError(f"{name} must be a number, {each}or a symmetric matrix, not {value}")
    if len(table) > MOST_SPECIES:
        raise ValueError(f"{name} is for {len(table)} species, and the most are {MOST_SPECIES}")
    return table


def _alike(tables: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    sizes = {name: len(table) for name, table in tables.items() if len(table) > 1}
    if len(set(sizes.values())) > 1:
        counts = " and ".join(f"{name} is for {size}" for name, size in sizes.items())
        raise ValueError(f"the numbers of species differ: {counts}")
    return [table.copy() for table in np.broadcast_arrays(*tables.values())]


def _as_tables(steps: Mapping[Any, list[Step]], like: np.ndarray) -> tuple[Step, ...]:
    """A pair with fewer than the others gets steps of no height."""
    rows = itertools.zip_longest(*steps.values(), fillvalue=Step(like.min(), 0, -like.min() / 4))
    tables = (np.array(row, like.dtype).T.reshape(3, *like.shape) for row in rows)
    return jax.device_put(tuple(Step(*table) for table in tables))


# What the rest of the package asks of a potential.


def species_in(potential: Potential) -> int:
    return len(potential.cutoff)


def core_of(potential: Potential) -> Array | None:
    return potential._core


def diameters_of(potential: Potential) -> np.ndarray:
    """For drawing, and for ranges: that of a hard core, `sigma`, or else a guess."""
    own = potential._parameters["sigma"] if isinstance(potential, LennardJones) else potential._core
    return 0.4 * np.asarray(potential.cutoff, float) if own is None else np.asarray(own, float)


def steps_in(potential: Potential) -> tuple[Step, ...]:
    return potential._steps


def is_soft(potential: Potential) -> bool:
    """Whether it has any energy outside a hard core."""
    return not isinstance(potential, HardCore)


def is_shifted(potential: Potential) -> bool:
    return potential._offset is not None


def formula_of(potential: Potential, scale: Array) -> tuple[Formula | None, dict[str, Array]]:
    """With its tables, for squared distances in units of `scale`."""
    formula, tables = potential._in_units(scale)
    return formula, tables | ({} if potential._offset is None else {_OFFSET: potential._offset})


def tail_integrals(potential: Potential, dimensions: int) -> np.ndarray:
    """`(2, species, species)`. With `N_a N_b / V`, they give the energy of the tail.

    The second is by how much the textbook's virial of the tail, over `d`, exceeds that energy.
    """
    cutoffs = np.asarray(potential.cutoff, float)
    found = np.zeros((2, *cutoffs.shape))
    for pair, cutoff in np.ndenumerate(cutoffs):
        energy = functools.partial(potential._on_host, pair)
        found[0, *pair] = dimensions * profile.tail_of(energy, cutoff, dimensions)
        found[1, *pair] = energy(np.full(profile.POINTS, cutoff))[0] * cutoff**dimensions
    if not np.isfinite(found).all():
        raise ValueError(f"a tail needs a potential that falls faster than 1 / r^{dimensions + 1}")
    return ball(dimensions) / 2 * found
