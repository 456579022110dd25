"""Parameters other than beta that differ from rung to rung of a ladder."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax import Array

T = TypeVar("T")

ANCHORS = "anchor_energies"
"""The record of what `energy` would be at each of the `Varied.anchors`."""


class Varied(eqx.Module):
    """The Hamiltonians of a ladder, as the arrays in which they differ. Each is at one *point*."""

    names: tuple[str, ...] = eqx.field(static=True)
    points: tuple[tuple[float, ...], ...] = eqx.field(static=True)
    """Each has a value for every name."""
    anchors: tuple[int, ...] = eqx.field(static=True)
    """The fewest points of whose Hamiltonians all others are affine combinations, if known."""
    point_of: Array
    """For each rung."""
    arrays: dict[str, Array]
    """By their paths in the model, with the points along a further first axis."""

    def at(self, point: int) -> dict[str, float]:
        return dict(zip(self.names, self.points[point], strict=True))

    def of_rungs(self) -> list[dict[str, float]]:
        return list(map(self.at, np.asarray(self.point_of).tolist()))

    def rungs_at(self, point: int) -> np.ndarray:
        return np.flatnonzero(np.asarray(self.point_of) == point)

    def values(self, purpose: str) -> np.ndarray:
        """Of its one parameter, at each point."""
        if len(self.names) > 1 or len(set(self.points)) < len(self.points):
            raise ValueError(f"{purpose} takes one parameter, and each of its values once")
        return np.array(self.points)[:, 0]


class Dependence(NamedTuple):
    """How the records of a configuration change from point to point."""

    mixing: np.ndarray
    """`(points, anchors)`: each Hamiltonian from those of the anchors. Rows add up to 1."""
    moving: frozenset[str]
    """The records that do change, such as `energy`."""
    is_straight: bool
    """Whether there are two anchors, and a blend of their arrays blends their Hamiltonians."""


def by_path(tree: Any) -> dict[str, Any]:
    """Its leaves, in order."""
    pairs = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): x for path, x in pairs}


def with_arrays(tree: T, arrays: Mapping[str, Any]) -> T:
    leaves = [arrays.get(path, leaf) for path, leaf in by_path(tree).items()]
    return jax.tree.unflatten(jax.tree.structure(tree), leaves)


def as_equations(parameters: Mapping[str, float], units: Mapping[str, str] | None = None) -> str:
    each = (f"{name} = {x:.8g} {(units or {}).get(name, '')}" for name, x in parameters.items())
    return ", ".join(map(str.strip, each))
