"""The plaquettes of a two-dimensional lattice."""

import functools
from typing import NamedTuple

import numpy as np
import scipy

from jaxmc.lattice.geometry.base import adjacency
from jaxmc.lattice.geometry.grid import Lattice, bond_vectors, frame_of


class Faces(NamedTuple):
    """Sides, as `(longest perimeter, faces)`, anticlockwise. A spare one joins a site to itself."""

    tails: np.ndarray
    heads: np.ndarray


@functools.lru_cache(maxsize=4)
def find_faces(lattice: Lattice) -> Faces | None:
    """None unless the lattice is flat, and no bonds cross."""
    if frame_of(lattice)[0].shape != (2, 2):
        return None
    exists = lattice.bonds()[..., 0] >= 0
    tails, vectors = lattice.bonds()[exists].ravel(), bond_vectors(lattice)[exists]
    sides = np.arange(len(tails))  # each bond, and then its reverse
    x, y = np.stack([vectors, -vectors], 1).reshape(-1, 2).T
    angles = np.arctan2(y, x)
    # A walk around a face leaves each site by the next bond clockwise from the one it came by.
    order, counts = np.lexsort((angles, tails)), np.bincount(tails, minlength=lattice.size)
    firsts, places = (np.cumsum(counts) - counts)[tails], np.argsort(order)
    following = order[firsts + (places - firsts - 1) % counts[tails]][sides ^ 1]
    walks = adjacency(np.stack([sides, following], 1), len(sides))
    count, labels = scipy.sparse.csgraph.connected_components(walks, directed=False)
    euler = np.count_nonzero(counts) - len(vectors) + count
    if euler != (0 if all(lattice.periodic[:2]) else 2):
        return None
    # The outside of an open lattice turns the other way, or not at all.
    turns = np.pi - (angles[sides ^ 1] - angles[following] - 1e-9) % (2 * np.pi)
    side = np.unique(labels, return_index=True)[1][np.bincount(labels, turns) > np.pi]
    if not len(side):
        return None
    lengths, corners = np.bincount(labels)[labels[side]], [tails[side]]
    for step in range(lengths.max()):
        side = np.where(step < lengths, following[side], side)
        corners.append(tails[side])
    return Faces(np.array(corners[:-1]), np.array(corners[1:]))
