"""Triangles that cover each layer of a lattice, whatever its bonds are."""

import functools
import itertools

import numpy as np
import scipy

from jaxmc.lattice.geometry.grid import Lattice, frame_of
from jaxmc.lattice.geometry.names import cells_of

_REACH = 3  # cells around one, among which its triangles are sought
_SHEAR = np.array([[1, 0], [1.1e-3, 1.0007]])  # so that no four sites lie on a circle


def plane_of(vectors: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span these rows: x and y, if they lie in that plane."""
    if not vectors[:, 2:].any():
        return np.eye(vectors.shape[1], min(2, vectors.shape[1]))
    frame, triangle = np.linalg.qr(vectors.T)
    return frame * np.sign(np.diag(triangle))


@functools.lru_cache(maxsize=4)
def find_triangles(lattice: Lattice) -> np.ndarray | None:
    """Delaunay's, anticlockwise, as the flat sites `(3, triangles)`.

    A layer is what the first two axes span. None if there is none, or a site lies above another.
    """
    (vectors, basis), cells = frame_of(lattice), cells_of(lattice)
    if len(cells) not in (2, 3):
        return None
    plane = plane_of(vectors[:2])
    axes, points = vectors[:2] @ plane, basis @ plane
    homes = np.floor(points @ np.linalg.inv(axes) + 1e-6).astype(int)
    around = itertools.product(*[range(-_REACH, _REACH + 1)] * 2, range(len(basis)))
    steps, sites = np.split(np.array([*around]), [2], 1)
    places = (steps - homes[sites[:, 0]]) @ axes + points[sites[:, 0]]
    if scipy.spatial.KDTree(places).query_pairs(1e-3 * np.abs(axes).max()):
        return None
    corners = scipy.spatial.Delaunay(places @ _SHEAR).simplices
    corners = corners[~steps[corners.min(1)].any(1)]  # one of each set of translates
    sides = places[corners[:, 1:]] - places[corners[:, :1]]
    corners = np.where(np.linalg.det(sides)[:, None] > 0, corners, corners[:, ::-1]).T
    moves = np.pad((steps - homes[sites[:, 0]])[corners], ((0, 0), (0, 0), (0, len(cells) - 2)))
    ahead = np.indices(cells).reshape(len(cells), -1).T[:, None, None] + moves
    exists = (((ahead >= 0) & (ahead < cells)) | lattice.periodic[: len(cells)]).all((1, 3))
    flat = np.ravel_multi_index(tuple(np.moveaxis(ahead, -1, 0)), cells, mode="wrap")
    return (flat * len(basis) + sites[corners, 0]).swapaxes(0, 1)[:, exists].astype(np.int32)
