"""Sites from which particles start, as a crystal or in disorder. They are found on the host."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxmc.particles.box import as_places, ball

CLOSEST = {2: math.pi / 12**0.5, 3: math.pi / 18**0.5}
"""The packing fraction that equal discs or spheres cannot exceed."""

DISORDERED = {2: 0.78, 3: 0.58}
"""That of the disordered sites: well above freezing, yet short of jamming."""

_BASES = {
    2: ([(0, 0), (1 / 2, 1 / 2)], [(0, 0)]),
    3: (
        [(0, 0, 0), (1 / 2, 1 / 2, 0), (1 / 2, 0, 1 / 2), (0, 1 / 2, 1 / 2)],
        [(0, 0, 0), (1 / 2, 1 / 2, 0), (1 / 2, 1 / 6, 1 / 2), (0, 2 / 3, 1 / 2)],
        [(0, 0, 0), (1 / 2, 1 / 2, 1 / 2)],
        [(0, 0, 0)],
    ),
}
_SWELLING = 1.005  # so that the search may stop before the last overlap has vanished


class Sites(NamedTuple):
    places: np.ndarray
    """`(sites, dimensions)`."""
    species: np.ndarray
    """That each site is meant for, in rising order."""
    gaps: np.ndarray
    """The least distance between sites of any two species, in units of the first side."""


@functools.lru_cache(maxsize=32)
def crystal(count: int, aspect: tuple[float, ...]) -> Sites:
    """The lattice with at least so many sites whose neighbours are furthest apart."""
    sides, best = np.array(aspect), tuple[Any, ...]((0.0, 0))
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=len(sides))))
    for basis in map(np.array, _BASES[len(sides)]):
        vectors = (basis[:, None] - basis + shifts[:, None, None]).reshape(-1, len(sides))
        vectors = vectors[vectors.any(1)]
        usual = sides * (count / len(basis) / sides.prod()) ** (1 / len(sides))
        ranges = (np.arange(max(int(0.6 * n), 1), int(1.7 * n) + 2) for n in usual[:-1])
        cells = np.array(list(itertools.product(*ranges)))
        cells = np.column_stack([cells, -(-count // (len(basis) * cells.prod(1)))])
        gaps = np.sqrt(((sides / cells) ** 2 @ vectors.T**2).min(1)).round(12)
        k = np.lexsort([cells.prod(1), -gaps])[0]
        if (gaps[k], -cells[k].prod() * len(basis)) > best[:2]:
            best = gaps[k], -cells[k].prod() * len(basis), cells[k], basis
    gap, _, cells, basis = best
    corners = np.indices(cells).reshape(len(sides), -1).T
    fractions = ((corners[:, None] + basis) / cells).reshape(-1, len(sides))
    return Sites(as_places(fractions), np.zeros(len(fractions), int), np.array([[gap]]))


@functools.lru_cache(maxsize=32)
def disordered(
    counts: tuple[int, ...], aspect: tuple[float, ...], ratios: tuple[tuple[float, ...], ...] | None
) -> Sites:
    """Random points, pushed apart until cores with those `ratios` of diameters do not overlap.

    Without hard cores, whose ratios are then None, a few pushes do.
    """
    sides, species = np.array(aspect), np.repeat(np.arange(len(counts)), counts)
    diameters = np.ones((len(counts),) * 2) if ratios is None else np.array(ratios)
    filled = ball(len(sides)) * (np.diag(diameters) / 2) ** len(sides) @ counts / sides.prod()
    diameters *= _SWELLING * (DISORDERED[len(sides)] / filled) ** (1 / len(sides))
    # In units of a diameter, where the optimiser's own first step and tolerances suit.
    unit = diameters.max()
    sides, diameters = sides / unit, diameters / unit

    def overlaps(flat: np.ndarray) -> tuple[float, np.ndarray]:
        pairs, vectors, lengths = _near_pairs(flat.reshape(-1, len(sides)), sides)
        depths = np.maximum(diameters[*species[pairs]] - lengths, 0)
        pushes = (vectors * (depths / lengths)[:, None]).T
        slopes = [
            np.bincount(pairs[1], push, len(species)) - np.bincount(pairs[0], push, len(species))
            for push in pushes
        ]
        return depths @ depths / 2, np.transpose(slopes).ravel().astype(float)

    points = np.random.default_rng(0).random((len(species), len(sides))) * sides
    options = {"maxiter": 600 if ratios else 25, "gtol": 2e-4, "ftol": 0, "maxcor": 5}
    found = scipy.optimize.minimize(
        overlaps, points.ravel(), jac=True, method="L-BFGS-B", options=options
    )
    pairs, _, lengths = _near_pairs(points := found.x.reshape(points.shape), sides)
    gaps = diameters.copy()
    np.minimum.at(gaps, tuple(species[pairs]), lengths)
    return Sites(as_places(points / sides), species, unit * np.minimum(gaps, gaps.T))


def _near_pairs(points: np.ndarray, sides: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
    """Within a distance of 1: their indices as `(2, pairs)`, their vectors and their lengths."""
    tree = scipy.spatial.cKDTree(points % sides % sides, boxsize=sides, balanced_tree=False)
    pairs = tree.query_pairs(1, output_type="ndarray").T
    vectors = points[pairs[0]] - points[pairs[1]]
    vectors -= sides * np.round(vectors / sides)
    return pairs, vectors, np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def closest_overlap(
    coordinates: np.ndarray, sides: np.ndarray, species: np.ndarray, cores: np.ndarray
) -> tuple[int, int, float] | None:
    """The two particles whose `cores` overlap most, and their distance; None if none do."""
    pairs, _, lengths = _near_pairs(coordinates / cores.max(), sides / cores.max())
    depths = cores[*species[pairs]] / cores.max() - lengths
    if not (depths > 0).any():
        return None
    worst = depths.argmax()
    return *pairs[:, worst], lengths[worst] * cores.max()
