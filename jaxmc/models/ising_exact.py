"""Exact results for finite Ising lattices, in float64 on the host."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from jaxmc.lattice.geometry.grid import Lattice, is_torus

MOST_ENUMERATED_SITES = 25
_STEP = 1e-30
Complex = NDArray[np.complex128]


def exact_observables(lattice: Lattice, beta: float, field: float) -> dict[str, float]:
    if lattice.size <= MOST_ENUMERATED_SITES:
        return enumerated(lattice, beta, field)
    extents = [extent for extent in lattice.shape if extent > 1]
    if field or len(extents) > 2 or not is_torus(lattice):
        return {}
    # A ring is a torus of width 1, apart from the bond of each site to itself.
    rows, columns = (*extents, 1)[:2]
    energy, specific_heat = kaufman(rows, columns, beta)
    return {"energy": energy - (len(lattice.shape) - 2), "specific_heat": specific_heat}


def enumerated(lattice: Lattice, beta: float, field: float) -> dict[str, float]:
    """All observables, summed over every configuration."""
    volume = lattice.size
    counts = _count_states(lattice)
    broken, down = np.nonzero(counts)
    m = 1 - 2 * down / volume
    energy = (2 * broken - _bonds(lattice)) / volume - field * m
    weights = softmax(np.log(counts[broken, down]) - beta * volume * energy)

    def variance(values: NDArray[np.float64]) -> float:
        return weights @ (values - weights @ values) ** 2

    return {
        "energy": round(weights @ energy, 14),
        "magnetization": weights @ m if field and beta else 0.0,
        "abs_magnetization": weights @ abs(m),
        "specific_heat": beta**2 * volume * variance(energy),
        "susceptibility": beta * volume * variance(abs(m)),
        "binder": 1 - weights @ m**4 / (3 * (weights @ m**2) ** 2),
    }


def _bonds(lattice: Lattice) -> int:
    return sum(int(lattice.inside(offset).sum()) for offset in lattice.stencil)


@functools.cache
def _count_states(lattice: Lattice) -> NDArray[np.int64]:
    """How many configurations have each number of broken bonds and of spins at -1."""
    volume = lattice.size
    sites = np.arange(volume)
    counts = np.zeros((_bonds(lattice) + 1) * (volume + 1), np.int64)
    ahead = np.where(lattice.present(), lattice.neighbours(), sites)[::2]
    batch = 2 ** min(volume, 16)
    for begin in range(0, 2**volume, batch):
        states = np.arange(begin, begin + batch, dtype=np.uint32)
        broken = np.zeros(batch, np.intp)
        for neighbours in ahead:
            # Bonds that span the same number of bits are compared in one operation.
            spans = abs(neighbours - sites)
            for span, forward in set(zip(spans.tolist(), neighbours > sites, strict=True)):
                lower = np.minimum(sites, neighbours)[
                    (spans == span) & ((neighbours > sites) == forward)
                ]
                broken += np.bitwise_count((states ^ states >> span) & int((1 << lower).sum()))
        counts += np.bincount(broken * (volume + 1) + np.bitwise_count(states), None, len(counts))
    return counts.reshape(-1, volume + 1)


def kaufman(rows: int, columns: int, beta: float) -> tuple[float, float]:
    """Energy and specific heat per site of a torus without a field (Kaufman, 1949)."""
    volume = rows * columns
    if beta < 1e-3 and min(rows, columns) > 2:
        # The closed form cancels badly here, where the first terms of the series suffice.
        loops = (rows == 3) + (columns == 3)
        return -2 * beta - loops * beta**2, 2 * beta**2 * (1 + loops * beta)
    if beta == 0:
        return -float(min(rows, columns) == 1), 0.0
    if beta > 20:  # every excitation has a weight under exp(-80)
        return -2.0, 0.0
    # The imaginary part of an analytic function, a tiny step off the axis, holds its derivative.
    energy = -_log_partition_slope(np.complex128(beta, _STEP), rows, columns) / volume
    return float(energy.real), max(0.0, float(-(beta**2) * energy.imag / _STEP))


def _log_partition_slope(beta: np.complex128, rows: int, columns: int) -> np.complex128:
    angles = np.arange(1, 2 * columns) * (math.pi / columns)
    # gamma_0 changes sign at the critical point; the others follow from it without cancellation.
    zeroth = 2 * beta + np.log(np.tanh(beta))
    others = 2 * np.arcsinh(np.sqrt(np.sinh(zeroth / 2) ** 2 + np.sin(angles / 2) ** 2))
    halves = rows / 2 * np.append(zeroth, others)
    rates = rows * (1 + 1 / np.sinh(2 * beta)) * np.append(1, np.sinh(zeroth) / np.sinh(others))

    def products(x: Complex, rate: Complex) -> tuple[Any, Any, Any]:
        """Π 2cosh(x) + Π 2sinh(x), as a logarithmic scale and a factor; and its slope's factor."""
        size, tanh = np.where(x.real < 0, -x, x), np.tanh(x)
        before, after = (np.cumprod(np.append(1, t[:-1])) for t in (tanh, tanh[::-1]))
        slope = rate @ (tanh + before * after[::-1])
        return (size + np.log1p(np.exp(-2 * size))).sum(), 1 + tanh.prod(), slope

    odd_scale, odd, odd_slope = products(halves[1::2], rates[1::2])
    even_scale, even, even_slope = products(halves[::2], rates[::2])
    weight = np.exp(even_scale - odd_scale)
    slope = (odd_slope + weight * even_slope) / (odd + weight * even)
    return np.complex128(slope + rows * columns / np.tanh(2 * beta))
