"""The magnetic atoms of a crystal, and the network that their exchange forms."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxmc.lattice.geometry.cells import Bond

_ROUNDED = 2e-3  # of the largest constant, by which a file's noise may break a symmetry
_TURNS = np.cross(np.eye(3)[:, None], np.eye(3)[None])  # the generators of rotations


class Crystal(NamedTuple):
    """In Å, meV and Bohr magnetons. `H = -Σ s · J s' - Σ K (s · e)²`, with each bond once."""

    vectors: np.ndarray
    """A row for each axis along which it repeats."""
    positions: np.ndarray
    labels: tuple[str, ...]
    moments: np.ndarray
    bonds: tuple[Bond, ...]
    tensors: np.ndarray
    """`J`, as `(bonds, 3, 3)`."""
    strengths: np.ndarray
    """`K` of each atom."""
    axes: np.ndarray
    """`e` of each atom."""

    def ends(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each bond: its two atoms, and the step between their cells."""
        first, second, steps = map(np.array, zip(*self.bonds, strict=True))
        return first, second, steps

    def spans(self) -> np.ndarray:
        first, second, steps = self.ends()
        return steps @ self.vectors + self.positions[second] - self.positions[first]

    def lengths(self) -> np.ndarray:
        return np.linalg.norm(self.spans(), axis=1)

    @property
    def is_isotropic(self) -> bool:
        """Whether its exchange is."""
        return np.array_equal(self.tensors, self.tensors[:, :1, :1] * np.eye(3))


def without_idle_parts(crystal: Crystal) -> Crystal:
    """Without the bonds that vanish, and the axes along which no path of bonds goes on."""
    acts = np.abs(crystal.tensors).max((1, 2)) > 0
    if not acts.any():
        raise ValueError("every exchange constant is zero")
    bonds = tuple(bond for bond, is_kept in zip(crystal.bonds, acts, strict=True) if is_kept)
    crystal = crystal._replace(bonds=bonds, tensors=crystal.tensors[acts])
    (first, second, steps), (cells, windings) = crystal.ends(), _unwound(crystal)
    if not (goes_on := windings.any(0)).any():
        raise ValueError("the bonds join no cell to the next: keep more shells")
    # A layer may lie across the face of its cell.
    positions = crystal.positions + (cells * ~goes_on) @ crystal.vectors
    kept = zip(first.tolist(), second.tolist(), map(tuple, steps[:, goes_on].tolist()), strict=True)
    return crystal._replace(vectors=crystal.vectors[goes_on], positions=positions, bonds=(*kept,))


def _unwound(crystal: Crystal) -> tuple[np.ndarray, np.ndarray]:
    """The cell in which a tree of bonds reaches each atom, and by how much each bond misses it."""
    first, second, steps = crystal.ends()
    cells = np.zeros((len(crystal.labels), steps.shape[1]), int)
    is_reached = np.zeros(len(cells), bool)
    while not is_reached.all():
        if not (leaving := np.flatnonzero(is_reached[first] != is_reached[second])).size:
            is_reached[is_reached.argmin()] = True
            continue
        a, b, step = first[leaving[0]], second[leaving[0]], steps[leaving[0]]
        a, b, step = (a, b, step) if is_reached[a] else (b, a, -step)
        cells[b], is_reached[b] = cells[a] + step, True
    return cells, steps + cells[first] - cells[second]


def dimensions_of(crystal: Crystal) -> int:
    """Of its network: 2 for layers that no bond joins, in whatever direction they lie."""
    return int(np.linalg.matrix_rank(_unwound(crystal)[1]))


def free_axes(tensors: np.ndarray) -> np.ndarray:
    """Orthonormal rows, about which all spins may turn together and keep each `s · J s'`."""
    changes = np.einsum("gij,bjk->gbik", _TURNS, tensors) - np.einsum(
        "bij,gjk->gbik", tensors, _TURNS
    )
    rest = tensors - np.einsum("bii->b", tensors)[:, None, None] * np.eye(3) / 3
    if np.abs(rest).max() <= 1e-12 * np.abs(tensors).max():
        return np.eye(3)
    return scipy.linalg.null_space(changes.reshape(3, -1) @ changes.reshape(3, -1).T, _ROUNDED**2).T
