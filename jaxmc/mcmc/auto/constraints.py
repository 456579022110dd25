"""Parameters with a restricted range, as functions of coordinates that are free to be anything."""

import abc
import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.leaves import as_record

_CHOICES = '"positive", "ordered", "simplex", or a pair of bounds such as (0, 1) or (2, None)'
_ROUNDED_SUM = 1e-4


class _Range(abc.ABC):
    @abc.abstractmethod
    def values(self, free: Array) -> tuple[Array, Any]:
        """The parameter, and the log of the Jacobian up to a constant."""

    @abc.abstractmethod
    def free(self, values: Array) -> Array:
        """It is not finite outside the range, or on its edge."""

    @abc.abstractmethod
    def holds(self, values: Array) -> Any: ...

    def free_shape(self, name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape


@dataclasses.dataclass(frozen=True)
class _Between(_Range):
    low: tuple[float, ...] | None = None
    high: tuple[float, ...] | None = None
    shape: tuple[int, ...] = ()

    def __str__(self) -> str:
        sides = zip(("above", "below"), self._bounds(), strict=True)
        return " and ".join(f"{word} {x}" for word, x in sides if x is not None) or "finite"

    def _bounds(self) -> list[Any]:
        return [x and np.reshape(x, self.shape) for x in (self.low, self.high)]

    def values(self, free: Array) -> tuple[Array, Any]:
        low, high = self._bounds()
        if low is None and high is None:
            return free, 0
        if low is None or high is None:
            return (low + jnp.exp(free) if high is None else high - jnp.exp(free)), free.sum()
        # From the nearer bound, where a float has its digits if that is 0.
        inward = jnp.where(free < 0, free, -free)
        log_far = -jnp.log1p(jnp.exp(inward))
        gap = (high - low) * jnp.exp(inward + log_far)
        return jnp.where(free < 0, low + gap, high - gap), jnp.sum(inward + 2 * log_far)

    def free(self, values: Array) -> Array:
        low, high = self._bounds()
        if low is None and high is None:
            return values
        if low is None or high is None:
            return jnp.log(values - low if high is None else high - values)
        return jnp.log(values - low) - jnp.log(high - values)

    def holds(self, values: Array) -> Any:
        low, high = self._bounds()
        return jnp.all((low is None or values > low) & (high is None or values < high))

    def free_shape(self, name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
        if self.shape != shape[len(shape) - len(self.shape) :]:
            raise ValueError(f"{name} has the shape {shape}, but its bounds have {self.shape}")
        return shape


@dataclasses.dataclass(frozen=True)
class _Ordered(_Range):
    def __str__(self) -> str:
        return "strictly rising along its last axis"

    def values(self, free: Array) -> tuple[Array, Any]:
        steps = jnp.concatenate([free[..., :1], jnp.exp(free[..., 1:])], -1)
        return jnp.cumsum(steps, -1), free[..., 1:].sum()

    def free(self, values: Array) -> Array:
        return jnp.concatenate([values[..., :1], jnp.log(jnp.diff(values))], -1)

    def holds(self, values: Array) -> Any:
        return jnp.all(jnp.diff(values) > 0)

    def free_shape(self, name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
        _require_vectors(name, shape, "ordered")
        return shape


@dataclasses.dataclass(frozen=True)
class _Simplex(_Range):
    """The softmax of a vector that sums to 0, in an orthonormal basis of those."""

    def __str__(self) -> str:
        return "positive, with the sum 1 along its last axis"

    def values(self, free: Array) -> tuple[Array, Any]:
        padded = jnp.concatenate([free, jnp.zeros_like(free[..., :1])], -1)
        logs = jax.nn.log_softmax(_mirrored(padded))
        return jnp.exp(logs), logs.sum()

    def free(self, values: Array) -> Array:
        is_whole = abs(values.sum(-1, keepdims=True) - 1) < _ROUNDED_SUM
        return jnp.where(is_whole, _mirrored(jnp.log(values))[..., :-1], jnp.nan)

    def holds(self, values: Array) -> Any:
        return jnp.all(values > 0)

    def free_shape(self, name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
        _require_vectors(name, shape, "on a simplex")
        return (*shape[:-1], shape[-1] - 1)


def _mirrored(vectors: Array) -> Array:
    """Householder's reflection, which swaps the last unit vector with the diagonal."""
    count = vectors.shape[-1]
    normal = np.full(count, count**-0.5) - (np.arange(count) == count - 1)
    normal *= (2 / (normal @ normal)) ** 0.5
    return vectors - (vectors * normal).sum(-1, keepdims=True) * normal


def _require_vectors(name: str, shape: tuple[int, ...], kind: str) -> None:
    if not shape or shape[-1] < 2:
        raise ValueError(f"{name} is {kind}, so it needs two or more values, not the shape {shape}")


def _range(name: str, declared: Any) -> _Range:
    named = {"positive": _Between((0.0,)), "ordered": _Ordered(), "simplex": _Simplex()}
    if isinstance(declared, str) and declared in named:
        return named[declared]
    if not isinstance(declared, tuple | list) or len(declared) != 2:
        raise ValueError(f"unknown constraint {declared!r} on {name}: choose {_CHOICES}")
    ends = (-math.inf, math.inf)
    try:
        given = (end if x is None else x for x, end in zip(declared, ends, strict=True))
        bounds = np.broadcast_arrays(*(np.asarray(x, float) for x in given))
    except (TypeError, ValueError):
        raise ValueError(f"the bounds of {name} must be numbers, or arrays of one shape") from None
    if not np.all(bounds[0] < bounds[1]):
        raise ValueError(f"the lower bound of {name} must lie below its upper one: {declared}")
    if any(np.isinf(x).any() and not np.isinf(x).all() for x in bounds):
        raise ValueError(f"only some entries of {name} have a bound: make two parameters of it")
    low, high = (None if np.isinf(x).all() else tuple(x.ravel().tolist()) for x in bounds)
    return _Between(low, high, bounds[0].shape)


@dataclasses.dataclass(frozen=True)
class Constraints:
    """The map between positions, and the flat vectors of their free coordinates."""

    by_name: tuple[tuple[str, _Range], ...]
    of_others: _Range

    @classmethod
    def of(cls, declared: Any) -> "Constraints":
        if declared is None or isinstance(declared, Mapping):
            each = {str(name): _range(name, x) for name, x in (declared or {}).items()}
            return cls(tuple(sorted(each.items())), _Between())
        return cls((), _range("the position", declared))

    def _ranges(self, like: PyTree) -> list[tuple[str, _Range, tuple[int, ...]]]:
        """With the name of each leaf, and the shape of its coordinates."""
        leaves, declared = as_record(like, "position"), dict(self.by_name)
        if unknown := declared.keys() - leaves.keys():
            raise ValueError(
                f"constraints names {min(unknown)!r}, but the parameters are {', '.join(leaves)}"
            )
        own = {name: declared.get(name, self.of_others) for name in leaves}
        return [(name, x, x.free_shape(name, leaves[name].shape)) for name, x in own.items()]

    def free(self, position: PyTree) -> Array:
        pairs = zip(self._ranges(position), jax.tree.leaves(position), strict=True)
        return jnp.concatenate([own.free(leaf).ravel() for (_, own, _), leaf in pairs])

    def position(self, free: Array, like: PyTree) -> tuple[PyTree, Array]:
        """With the log of the Jacobian."""
        ranges = self._ranges(like)
        parts = jnp.split(free, np.cumsum([math.prod(shape) for *_, shape in ranges])[:-1])
        found = [
            own.values(x.reshape(shape)) for (_, own, shape), x in zip(ranges, parts, strict=True)
        ]
        leaves, logs = zip(*found, strict=True)
        return jax.tree.unflatten(jax.tree.structure(like), leaves), sum(logs, jnp.zeros(()))

    def hold(self, position: PyTree) -> Array:
        """False where rounding has put a parameter on the edge of its range."""
        pairs = zip(self._ranges(position), jax.tree.leaves(position), strict=True)
        return jnp.stack([own.holds(leaf) for (_, own, _), leaf in pairs]).all()

    def refuse_outside(self, positions: PyTree) -> None:
        """Starts are along the first axis."""
        ranges = self._ranges(jax.tree.map(lambda leaf: leaf[0], positions))
        for (name, own, _), leaf in zip(ranges, jax.tree.leaves(positions), strict=True):
            if not np.isfinite(own.free(leaf)).all():
                raise ValueError(f"{name} must be {own} at the start: give init such a value")

    def labels(self, like: PyTree) -> list[str]:
        """For each coordinate, the entry of a parameter that it governs."""
        return [
            f"{name}{list(index) if index else ''}"
            for name, _, shape in self._ranges(like)
            for index in np.ndindex(shape)
        ]
