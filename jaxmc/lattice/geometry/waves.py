"""Fourier modes of a field on a lattice. A field here is `(components, flat sites)`."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxmc._xla import fourier
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.grid import Lattice, frame_of, required_lattice

_MOST_ZONES = 4


def with_a_ring(geometry: Geometry, purpose: str) -> Lattice:
    """The same, if it has waves along its first axis."""
    lattice = required_lattice(geometry, purpose)
    if not lattice.periodic[0] or lattice.shape[0] < 2:
        raise ValueError(f"{purpose} needs a first axis that is periodic, and longer than 1")
    return lattice


def lowest_mode(lattice: Lattice, field: Array, is_isotropic: bool) -> Array:
    """The structure factor at the longest wave along the first axis, and along those like it."""
    cells, fractions = _cells_and_fractions(lattice)
    field, powers = field.reshape(len(field), *cells, -1), []
    for axis in np.flatnonzero(np.equal(cells, cells[0])) if is_isotropic else [0]:
        walls = field.sum([1 + other for other in range(len(cells)) if other != axis], dtype=float)
        phases = 2 * np.pi * np.add.outer(np.arange(cells[0]), fractions[:, axis]) / cells[0]
        waves = jnp.asarray([np.cos(phases), np.sin(phases)], walls.dtype)
        powers.append(((walls[None] * waves[:, None]).sum((2, 3)) ** 2).sum())
    return sum(powers, jnp.zeros(())) / (len(powers) * lattice.size)


def length_ratio(extent: int, zero_mode: Array, lowest: Array) -> Array:
    """The second-moment correlation length, over the extent."""
    return jnp.sqrt(zero_mode / lowest - 1) / (2 * extent * math.sin(math.pi / extent))


def structure_factor(lattice: Lattice, field: Array) -> Array:
    """`|Σ exp(-i q·r) field(r)|² / V` at each of `wavevectors`."""
    cells, fractions = _cells_and_fractions(lattice)
    by_site = field.astype(float).reshape(len(field), *cells, -1)
    real, imaginary = fourier.transform(jnp.moveaxis(by_site, -1, 0), len(cells))
    if len(fractions) > 1:
        angles = 2 * np.pi * np.moveaxis(_reduced_waves(lattice) @ fractions.T, -1, 0)[:, None]
        cos, sin = (part(angles).astype(real.dtype) for part in (np.cos, np.sin))
        real, imaginary = (jnp.tile(x, (1, 1, *_zones(fractions))) for x in (real, imaginary))
        real, imaginary = real * cos + imaginary * sin, imaginary * cos - real * sin
    return (real.sum(0) ** 2 + imaginary.sum(0) ** 2).sum(0) / lattice.size


def wavevectors(lattice: Lattice) -> NDArray[np.float64]:
    """Cartesian, along a last axis. They fill a period, which with a basis is several zones."""
    return 2 * np.pi * _reduced_waves(lattice) @ np.linalg.pinv(frame_of(lattice)[0]).T


def _cells_and_fractions(lattice: Lattice) -> tuple[tuple[int, ...], NDArray[np.float64]]:
    vectors, basis = frame_of(lattice)
    return lattice.shape[: len(vectors)], (basis - basis[0]) @ np.linalg.pinv(vectors)


def _zones(fractions: NDArray[np.float64]) -> list[int]:
    """Along each axis, after how many the pattern repeats; 2 if it does not do so soon."""
    return [
        next((n for n in range(1, _MOST_ZONES + 1) if np.allclose(n * x, np.round(n * x))), 2)
        for x in fractions.T
    ]


def _reduced_waves(lattice: Lattice) -> NDArray[np.float64]:
    cells, fractions = _cells_and_fractions(lattice)
    return np.moveaxis(np.indices(np.multiply(cells, _zones(fractions)).tolist()), 0, -1) / cells


def laplacian_spectrum(lattice: Any) -> NDArray[np.float64]:
    """`p̂²` of each wave of a periodic lattice without a basis, in the order of a transform."""
    momenta = np.meshgrid(*map(np.fft.fftfreq, lattice.shape), indexing="ij", sparse=True)
    phases = (sum(map(np.multiply, offset, momenta)) for offset in lattice.stencil)
    return sum((4 * np.sin(np.pi * phase) ** 2 for phase in phases), np.zeros(lattice.shape))
