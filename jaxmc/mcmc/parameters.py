"""Parameters that may differ from beta to beta, and those that `tune` may change."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxmc._checks import real_array
from jaxmc.mcmc.varied import Varied, with_arrays

L = TypeVar("L", bound="Laddered")
T = TypeVar("T", bound="Tempered")


class Laddered(eqx.Module):
    """Something that may hold a ladder of betas, itself or in its parts."""

    def _ladder_size(self) -> int | None:
        parts = jax.tree.leaves(self, is_leaf=self._is_part)
        sizes = {part._ladder_size() for part in parts if self._is_part(part)} - {None}
        if len(sizes) > 1:
            raise ValueError(f"the parts of a kernel have different numbers of betas: {sizes}")
        return sizes.pop() if sizes else None

    def rung(self, index: ArrayLike) -> Self:
        """The same at one beta of the ladder.

        Args:
            index: Which beta.

        Returns:
            A copy that has only that one.
        """
        return jax.tree.map(
            lambda part: part.rung(index) if self._is_part(part) else part,
            self,
            is_leaf=self._is_part,
        )

    def _is_part(self, node: Any) -> bool:
        return node is not self and isinstance(node, Laddered)


class Tempered(Laddered):
    """Something with a `beta`: one number, or a vector of them."""

    beta: eqx.AbstractVar[Array]
    _varied: Varied | None = eqx.field(default=None, kw_only=True, repr=False)
    """If its rungs differ in more than beta. Its own arrays then only stand in for theirs."""

    def _ladder_size(self) -> int | None:
        return len(self.beta) if self.beta.ndim else None

    def rung(self, index: ArrayLike) -> Self:
        if self._varied:
            return at_point(self, self._varied.point_of[index], self.beta[index])
        return eqx.tree_at(lambda x: x.beta, self, self.beta[index]) if self.beta.ndim else self


class OneTarget(Laddered):
    """Something that is stepped as a whole, though its parts may hold several betas."""

    def _ladder_size(self) -> None:
        return None

    def rung(self, index: ArrayLike) -> Self:
        return self


class Stacked(Laddered):
    """Arrays whose first axis is the betas, unless the first of them is a single number."""

    def _ladder_size(self) -> int | None:
        first = jax.tree.leaves(self)[0]
        return len(first) if first.ndim else None

    def rung(self, index: ArrayLike) -> Self:
        return jax.tree.map(lambda x: x[index], self) if self._ladder_size() else self


def ladder_size(owner: Laddered) -> int | None:
    """How many betas there are, or None if there is a single target."""
    return owner._ladder_size()


def single_beta(owner: Tempered) -> Array:
    if owner.beta.ndim:
        raise ValueError("a step takes one beta: use jaxmc.sample, or vmap over kernel.rung(i)")
    return owner.beta


def as_betas(beta: Any) -> Array:
    betas = real_array("beta", beta, least=0)
    if betas.ndim > 1:
        raise ValueError(f"beta must be a number or a flat list, not of shape {betas.shape}")
    return betas


def given_betas(beta: Any, temperature: Any, boltzmann: float = 1) -> np.ndarray:
    if (beta is None) == (temperature is None):
        raise TypeError("give either beta or temperature")
    name, given = ("temperature", temperature) if beta is None else ("beta", beta)
    values = np.asarray(given)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, not {given!r}")
    if not np.all(np.isfinite(values) & (values > 0 if beta is None else values >= 0)):
        raise ValueError(f"{name} must be finite, and {'above' if beta is None else 'at least'} 0")
    return 1 / (boltzmann * values.astype(float)) if beta is None else values.astype(float)


def temperatures_at(betas: Any, boltzmann: float) -> list[float]:
    """To the six digits that a beta in float32 keeps of the temperature that gave it."""
    with np.errstate(divide="ignore"):
        return [float(f"{x:.6g}") for x in 1 / (boltzmann * np.ravel(betas).astype(float))]


class StepSize(Laddered):
    """A scale that `tune` finds: a number, one for each coordinate, or a square matrix.

    Coordinates are those of the flattened position. A dictionary like the position is flattened so.

    Args:
        value: Its first value.
        bounds: The least and the most that `tune` may make it.
        scalar: Whether it must be one number.
    """

    value: Array
    _per_beta: bool = eqx.field(static=True)
    bounds: tuple[float, float] = eqx.field(static=True)

    def __init__(
        self, value: Any, *, bounds: tuple[float, float] = (0, math.inf), scalar: bool = False
    ) -> None:
        value = ravel_pytree(value)[0] if isinstance(value, dict) else value
        self.value = real_array("step_size", value, scalar=scalar)
        if self.value.ndim > 2 or self.value.shape[:-1] not in ((), self.value.shape[-1:]):
            raise ValueError(
                f"step_size must be a number, vector or square matrix, not {self.value.shape}"
            )
        if self.value.ndim < 2:
            real_array("step_size", value, above=0, least=bounds[0])
        else:
            # Rows of one size, so that the coordinates' units do not pass for rounding.
            sizes = jnp.abs(self.value).max(1, keepdims=True)
            rank = jnp.linalg.matrix_rank(self.value / jnp.where(sizes > 0, sizes, 1))
            real_array("the rank of step_size", rank, least=len(self.value))
        self._per_beta, self.bounds = False, bounds

    def _ladder_size(self) -> int | None:
        return len(self.value) if self._per_beta else None

    def rung(self, index: ArrayLike) -> "StepSize":
        return holding(self, self.value[index]) if self._per_beta else self

    def times(self, vector: Array, *, transposed: bool = False) -> Array:
        """Scale a step.

        Args:
            vector: A flat step of the unit size.
            transposed: Whether to use the transpose of a matrix.

        Returns:
            The product.
        """
        if self.value.ndim and self.value.shape[-1:] != vector.shape:
            raise ValueError(
                f"step_size has the shape {self.value.shape}, for {vector.size} coordinates"
            )
        if self.value.ndim < 2:
            return self.value * vector
        return jnp.matmul(self.value.T if transposed else self.value, vector, precision="highest")


def holding(size: StepSize, value: Array, *, per_beta: bool = False) -> StepSize:
    """`size` with another value, which is not checked."""
    new = object.__new__(StepSize)
    vars(new).update(value=value, _per_beta=per_beta, bounds=size.bounds)
    return new


def tempered_parts(owner: Laddered) -> list[Tempered]:
    nodes = jax.tree.leaves(owner, is_leaf=lambda node: isinstance(node, Tempered))
    return [node for node in nodes if isinstance(node, Tempered)]


def betas_of(owner: Laddered) -> Array:
    """Of its first part that has any: one number, or a vector."""
    return tempered_parts(owner)[0].beta


def with_betas(owner: L, betas: Array) -> L:
    """Every part at `betas`, which are not checked."""
    assert not varied_in(owner)
    return eqx.tree_at(
        lambda x: [part.beta for part in tempered_parts(x)], owner, replace_fn=lambda _: betas
    )


def at_beta(owner: L, beta: Array) -> L:
    """At one beta, with the step sizes of the nearest of its own."""
    return with_betas(owner.rung(jnp.argmin(jnp.abs(jnp.ravel(betas_of(owner)) - beta))), beta)


def varied_in(owner: Laddered) -> Varied | None:
    return next((part._varied for part in tempered_parts(owner)), None)


def required_varied(owner: Laddered) -> Varied:
    varied = varied_in(owner)
    assert varied is not None
    return varied


def varying(part: T, varied: Varied | None) -> T:
    twin = copy.copy(part)
    vars(twin)["_varied"] = varied
    return twin


def with_each_part(owner: L, change: Callable[[Any], Any]) -> L:
    """Of those that have a beta."""

    def is_part(node: Any) -> bool:
        return isinstance(node, Tempered)

    return jax.tree.map(lambda x: change(x) if is_part(x) else x, owner, is_leaf=is_part)


def plain_with(owner: L, arrays: Mapping[str, Any], beta: Any) -> L:
    """With one Hamiltonian, which has these in place of its varied arrays."""
    return with_each_part(owner, lambda x: with_arrays(varying(x, None), {**arrays, "beta": beta}))


def at_point(owner: L, point: ArrayLike, beta: Any) -> L:
    return plain_with(owner, {k: x[point] for k, x in required_varied(owner).arrays.items()}, beta)


def each_point(owner: L) -> list[L]:
    """Each with its own betas; or else `owner` alone. Step sizes stay those of all rungs."""
    if (varied := varied_in(owner)) is None:
        return [owner]
    arrays, betas = jax.device_get((varied.arrays, betas_of(owner)))
    return [
        plain_with(
            owner, {k: x[point, ...] for k, x in arrays.items()}, betas[varied.rungs_at(point)]
        )
        for point in range(len(varied.points))
    ]


def side_by_side(owner: L, arrays: Mapping[str, Any], betas: Any) -> L:
    """For `derived`: a varied number is a vector like the betas. Any other array cannot be."""
    vectors = {k: x if x.ndim == 1 else np.full(x.shape[1:], np.nan) for k, x in arrays.items()}
    return plain_with(owner, vectors, betas)


def along_betas(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """One value for each beta, to broadcast to `shape`; their largest, if it has no such axis."""
    if values.shape != shape[:1]:
        return np.asarray(values.max())
    return values.reshape(values.shape + (1,) * (len(shape) - 1))


def in_every_column(values: np.ndarray, trace: np.ndarray) -> np.ndarray:
    """One value for each beta, in every real number of a record `(1, 1, ...)` like `trace`'s."""
    record = np.broadcast_to(along_betas(values, trace.shape[2:]), (1, 1, *trace.shape[2:]))
    if np.iscomplexobj(trace):  # not times 1 + 1j, which makes NaN of infinity
        return np.stack([record, record], -1).astype(float).view(complex)[..., 0]
    return record
