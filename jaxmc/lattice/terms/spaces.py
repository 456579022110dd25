"""What a site can hold. Arrays of values have the sites along their last axis."""

import abc
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc import variates
from jaxmc._checks import array_module, whole_number
from jaxmc._saving import Saved
from jaxmc.lattice.algebra.vectors import renormalised
from jaxmc.lattice.updates.proposals import Choice, Cone, OtherState
from jaxmc.mcmc import Proposal, Walk
from jaxmc.rng import Generator

_MOST_STATES = 127
_PROBES, _ANGLES = 4096, 12


class Space(Saved, abc.ABC):
    """Updates see values as they are stored, which `decoded` turns into the user's."""

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, ...]:
        """Of one of the user's values."""

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    def encoded(self, values: Array) -> Array:
        return values

    def decoded(self, stored: Array) -> Array:
        return stored

    def parts(self, values: Any) -> list[Any]:
        """The components."""
        return list(values) if self.shape else [values]

    def joined(self, parts: Sequence[Any]) -> Any:
        return array_module(*parts).stack(parts) if self.shape else parts[0]

    @abc.abstractmethod
    def drawn(self, rng: Generator, size: int) -> tuple[Array, Generator]:
        """The stored values of a hot start."""

    @abc.abstractmethod
    def proposal(self) -> Proposal: ...

    def projected(self, stored: Array) -> Array:
        return stored

    def check(self, values: Any, which: str) -> None:
        """Raise unless it has all these, which lie along the first axes."""

    @abc.abstractmethod
    def uniform_values(self) -> np.ndarray:
        """The stored values that a uniform phase is likely to lie near. The last is "up"."""

    def pattern_values(self) -> np.ndarray:
        """Those of which a modulated phase is drawn."""
        return self.uniform_values()


@dataclasses.dataclass(frozen=True, init=False)
class States(Space):
    """Each site holds one of a few values. The terms become tables, which makes them fast.

    Args:
        values: From 2 to 127 distinct numbers, or vectors of one length.
    """

    values: tuple[Any, ...]

    def __init__(self, values: Sequence[Any]) -> None:
        try:
            given = np.asarray(values)
        except ValueError:  # of unequal lengths
            given = np.asarray(None)
        if given.ndim not in (1, 2) or given.dtype.kind not in "iuf" or not given.size:
            raise TypeError(
                f"States takes a list of real numbers or of vectors, such as [-1, 0, 1] or "
                f"range(6), not {values!r}"
            )
        if not 2 <= len(given) <= _MOST_STATES:
            raise ValueError(f"States takes 2 to {_MOST_STATES} values, not {len(given)}")
        if not np.isfinite(given).all() or len(np.unique(given.astype("f4"), axis=0)) < len(given):
            raise ValueError(f"the values of States must be finite and distinct, not {values}")
        vars(self)["values"] = tuple(tuple(x) if given.ndim > 1 else x for x in given.tolist())

    def __len__(self) -> int:
        return len(self.values)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.values)[1:]

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """What is stored for each value: its index; or for two, ±1, as packed spins are."""
        if len(self) > 2:
            return np.arange(len(self), dtype=np.int32)
        return np.array([1, -1] if self.values[0] > self.values[1] else [-1, 1], np.int8)

    def index_of(self, stored: Any) -> Any:
        return (stored if len(self) > 2 else stored == self.codes[1]).astype(np.int32)

    def _listed(self) -> np.ndarray:
        listed = np.array(self.values)
        if listed.dtype.kind == "f":
            return listed.astype(jnp.result_type(float))
        return listed.astype(np.int8 if np.abs(listed).max() < 2**7 else np.int32)

    @functools.cached_property
    def _spacing(self) -> int | None:
        """Of evenly spaced whole numbers, which need no lookup."""
        gaps = set(np.diff(self.values, axis=0).ravel().tolist())
        is_even = len(gaps) == 1 and not self.shape and isinstance(self.values[0], int)
        return gaps.pop() if is_even else None

    def encoded(self, values: Array) -> Array:
        if self._spacing:
            index = (values.reshape(-1).astype(np.int32) - self.values[0]) // self._spacing
            return (self.codes[0] + (self.codes[1] - self.codes[0]) * index).astype(
                self.codes.dtype
            )
        xp, listed = array_module(values), self._listed().reshape(len(self), -1, 1)
        gaps = abs(values.reshape(1, self.width, -1).astype(float) - listed.astype(np.float32))
        return xp.asarray(self.codes)[gaps.sum(1).argmin(0)]

    def decoded(self, stored: Array) -> Array:
        if self._spacing:
            whole = self.values[0] + self._spacing * self.index_of(stored)
            return whole.astype(self._listed().dtype)
        return array_module(stored).asarray(self._listed().T)[..., self.index_of(stored)]

    def drawn(self, rng: Generator, size: int) -> tuple[Array, Generator]:
        picks, rng = variates.integers(rng, size, below=len(self))
        return jnp.asarray(self.codes)[picks], rng

    def proposal(self) -> Proposal:
        return Choice((-1, 1)) if len(self) == 2 else OtherState(tuple(range(len(self))))

    def check(self, values: Any, which: str) -> None:
        given = np.unique(np.reshape(values, (-1, self.width)), axis=0)[:, None]
        listed = np.reshape(self.values, (1, -1, self.width))
        matches: Any = np.isclose(given, listed, rtol=1e-6, atol=1e-6).all(2)
        if not matches.any(1).all():
            raise ValueError(f"{which} must be one of {list(self.values)}")

    def uniform_values(self) -> np.ndarray:
        return self.codes[sorted(range(len(self)), key=self.values.__getitem__)]


class Continuum(Space):
    @abc.abstractmethod
    def probes(self, count: int) -> np.ndarray:
        """That many fixed sets of values of all sizes, on which functions are tested."""

    def _normals(self, count: int) -> np.ndarray:
        return np.random.default_rng(0).normal(size=(count, *self.shape, _PROBES))

    def _axes(self) -> np.ndarray:
        axes = np.eye(self.width, dtype=jnp.result_type(float))
        return np.hstack([-axes, axes]).reshape(*self.shape, -1)

    def pattern_values(self) -> np.ndarray:
        if self.width < 2:
            return self.uniform_values()
        angles, circle = 2 * np.pi * np.arange(_ANGLES) / _ANGLES, np.zeros((self.width, _ANGLES))
        circle[:2] = np.cos(angles), np.sin(angles)
        return np.hstack([self.uniform_values(), circle.astype(jnp.result_type(float))])


@dataclasses.dataclass(frozen=True)
class UnitVectors(Continuum):
    """Each site holds a vector of length 1.

    Args:
        components: 2 for XY spins, 3 for Heisenberg spins, and so on.
    """

    components: int = 3

    def __post_init__(self) -> None:
        vars(self)["components"] = whole_number("components", self.components, least=2)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.components,)

    def drawn(self, rng: Generator, size: int) -> tuple[Array, Generator]:
        spins, rng = variates.on_sphere(rng, size, dimensions=self.components)
        return spins.T, rng

    def proposal(self) -> Proposal:
        return Cone()

    def projected(self, stored: Array) -> Array:
        return renormalised(stored)

    def check(self, values: Any, which: str) -> None:
        require_unit_vectors(values, which)

    def uniform_values(self) -> np.ndarray:
        return self._axes()

    def probes(self, count: int) -> np.ndarray:
        normals = self._normals(count)
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)


@dataclasses.dataclass(frozen=True)
class Reals(Continuum):
    """Each site holds a real number. The terms must keep it from running off to infinity.

    Args:
        components: If given, each site holds a vector of that many real numbers.
    """

    components: int | None = None

    def __post_init__(self) -> None:
        if self.components is not None:
            vars(self)["components"] = whole_number("components", self.components, least=1)

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.components is None else (self.components,)

    def drawn(self, rng: Generator, size: int) -> tuple[Array, Generator]:
        return variates.normal(rng, (*self.shape, size))

    def proposal(self) -> Proposal:
        return Walk(1.0, "uniform")

    def uniform_values(self) -> np.ndarray:
        return np.insert(self._axes(), 0, 0, -1)

    def probes(self, count: int) -> np.ndarray:
        return self._normals(count) * np.geomspace(0.1, 4, _PROBES)


def require_unit_vectors(spins: Any, which: str) -> None:
    if not np.allclose(np.linalg.norm(spins, axis=-1), 1, atol=1e-4):
        raise ValueError(f"{which} must be a unit vector")
