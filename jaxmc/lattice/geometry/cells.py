"""Unit cells, and the built-in ones."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmc._checks import Notice, warn, whole_number
from jaxmc._saving import Saved

Points = tuple[tuple[float, ...], ...]
Bond = tuple[int, int, tuple[int, ...]]

# Relative differences of lengths. Coordinates with four decimals leave up to the second.
_ROUNDED, _SAME_LENGTH, _NEARLY_EQUAL = 1e-4, 1e-3, 1e-2


@dataclasses.dataclass(frozen=True, init=False)
class UnitCell(Saved):
    """The sites and bonds that a crystal repeats. `Lattice(shape, cell=...)` lays it out.

    Args:
        vectors: The primitive vectors, one in each row.
        basis: The Cartesian position of each site of the cell. By default there is one site.
        bonds: Each is `(a, b, step)`: from site `a` of a cell to site `b` of the cell that lies
            `step` further on. List it once, without its reverse. A number `n` instead stands for
            all bonds of the `n` shortest lengths, with a class for each length. Lengths within
            0.1% count as one, and two others within 1% give a warning.
        classes: For listed bonds, a class of each, counted from 0. By default all are in class 0.

    >>> ladder = UnitCell([[1, 0]], [[0, 0], [0, 1]], [(0, 0, [1]), (1, 1, [1]), (0, 1, [0])],
    ...                   classes=[0, 0, 1])
    >>> UnitCell([[1, 0], [0, 1]], bonds=2).classes
    (0, 0, 1, 1)
    """

    vectors: Points
    basis: Points
    bonds: tuple[Bond, ...]
    classes: tuple[int, ...]

    def __init__(
        self,
        vectors: ArrayLike,
        basis: ArrayLike | None = None,
        bonds: int | Sequence[tuple[int, int, Sequence[int]]] = 1,
        classes: Sequence[int] | None = None,
    ) -> None:
        axes = as_points("vectors", vectors)
        if np.linalg.matrix_rank(axes) < len(axes):
            raise ValueError("vectors must be linearly independent")
        sites = np.zeros_like(axes[:1]) if basis is None else as_points("basis", basis)
        if sites.shape[1] != axes.shape[1]:
            raise ValueError(
                f"each site of basis needs {axes.shape[1]} coordinates, as vectors has"
            )
        if isinstance(bonds, Sequence):
            listed = _checked_bonds(bonds, len(sites), len(axes))
        elif classes is None:
            listed, classes = _shells(axes, sites, whole_number("bonds", bonds, least=1, most=12))
        else:
            raise ValueError("classes is for listed bonds: those found by length have their own")
        vars(self).update(
            vectors=tuple(map(tuple, axes.tolist())),
            basis=tuple(map(tuple, sites.tolist())),
            bonds=listed,
            classes=as_classes(classes, len(listed)),
        )


def reverse_of(bond: Bond) -> Bond:
    return bond[1], bond[0], tuple(-n for n in bond[2])


def as_points(name: str, points: ArrayLike) -> np.ndarray:
    found = np.asarray(points)
    if found.ndim != 2 or not found.size or found.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a table of real numbers, with a point in each row")
    if not np.isfinite(found).all():
        raise ValueError(f"{name} must be finite")
    return found.astype(float)


def as_classes(classes: Sequence[int] | None, bonds: int) -> tuple[int, ...]:
    if classes is None:
        return (0,) * bonds
    if np.shape(classes) != (bonds,):
        raise ValueError(f"classes must list one for each of the {bonds} bonds")
    found = tuple(whole_number("a class", one, least=0) for one in classes)
    if len(set(found)) <= max(found):
        raise ValueError("classes must count from 0, and skip no number")
    return found


def _checked_bonds(bonds: Sequence[Any], sites: int, dimensions: int) -> tuple[Bond, ...]:
    found: dict[Bond, None] = {}
    for bond in bonds:
        if not isinstance(bond, Sequence) or len(bond) != 3 or np.shape(bond[2]) != (dimensions,):
            raise ValueError(f"a bond is (site, site, {dimensions} steps in cells), not {bond!r}")
        a, b = (whole_number("a bond's site", end, least=0, most=sites - 1) for end in bond[:2])
        step = tuple(whole_number("a bond's step", n, least=-(2**31)) for n in bond[2])
        if a == b and not any(step):
            raise ValueError(f"the bond {bond!r} joins a site to itself")
        if (a, b, step) in found or reverse_of((a, b, step)) in found:
            raise ValueError(f"the bond {bond!r} is listed twice, or with its reverse")
        found[a, b, step] = None
    if not found:
        raise ValueError("a unit cell needs at least one bond")
    return tuple(found)


def _shells(axes: np.ndarray, sites: np.ndarray, count: int) -> tuple[tuple[Bond, ...], list[int]]:
    # The first `count` multiples of the shortest vector already have that many lengths.
    radius = count * np.linalg.norm(axes, axis=1).min() + np.linalg.norm(np.ptp(sites, 0))
    reaches = np.ceil(radius * np.linalg.norm(np.linalg.pinv(axes), axis=0)).astype(int)
    steps = itertools.product(*(range(reach, -reach - 1, -1) for reach in reaches))
    pairs = itertools.combinations_with_replacement(range(len(sites)), 2)
    bonds = [
        (a, b, step)
        for step, (a, b) in itertools.product(steps, pairs)
        if a != b or step > (0,) * len(step)
    ]
    first, second, moves = (np.array(column) for column in zip(*bonds, strict=True))
    lengths = np.linalg.norm(moves @ axes + sites[second] - sites[first], axis=1)
    scale = np.abs(axes).max()
    # Ties keep the order of the list, which sets a run's records; so usual units round as they are.
    order = np.argsort((lengths if 1e-2 < scale < 1e3 else lengths / scale).round(9), kind="stable")
    lengths = lengths[order]
    if lengths[0] < _ROUNDED * scale:
        raise ValueError("two sites of basis lie at the same place in the crystal")
    shells = np.cumsum([0, *(lengths[1:] > lengths[:-1] * (1 + _SAME_LENGTH))])
    _name_close_lengths([lengths[shells == k] for k in range(min(count, shells[-1]) + 1)], count)
    return tuple(bonds[k] for k in order[shells < count]), shells[shells < count].tolist()


def _name_close_lengths(shells: list[np.ndarray], kept: int) -> None:
    for shell in shells[:kept]:
        if shell[-1] > shell[0] * (1 + _ROUNDED):
            warn(f"bonds of lengths {shell[0]:.5g} to {shell[-1]:.5g} count as one shell", Notice)
    for number, (inner, outer) in enumerate(itertools.pairwise(shells), 1):
        if outer[0] < inner[-1] * (1 + _NEARLY_EQUAL):
            warn(
                f"shells {number} and {number + 1} have the nearly equal lengths {inner[-1]:.5g} "
                f"and {outer[0]:.5g}{', and the second is left out' * (number == kept)}: if they "
                "are one shell, give the coordinates more digits; or else list the bonds"
            )


def kagome() -> UnitCell:
    vectors = np.array([[2, 0], [1, math.sqrt(3)]])
    return UnitCell(vectors, [[0, 0], *vectors / 2])


def bcc() -> UnitCell:
    return UnitCell(np.eye(3), np.outer([0, 0.5], [1, 1, 1]))


def fcc() -> UnitCell:
    return UnitCell(np.eye(3), [[0, 0, 0], *(1 - np.eye(3)) / 2])


def pyrochlore() -> UnitCell:
    vectors = (1 - np.eye(3)) / 2
    return UnitCell(vectors, [[0, 0, 0], *vectors / 2])
