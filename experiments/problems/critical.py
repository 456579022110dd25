"""Models whose critical points are known, and short runs of each size around them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import jaxmc
from jaxmc import lattice, mcmc, models


class Known(NamedTuple):
    kernel_of: Callable[[int, np.ndarray], mcmc.Kernel]
    sizes: tuple[int, ...]
    width: float
    """Of the range of betas, in units of `beta L^(-1 / nu)`."""
    published: dict[str, float]
    steps: int = 1000
    thin: Callable[[int], int] = lambda size: 1

    def simulate(self, size: int, seed: int, **options: Any) -> jaxmc.Run:
        nu, near = self.published.get("nu", 4), round(1 / self.published["temperature"], 3)
        betas = near * (1 + self.width * size ** (-1 / nu) * np.array([-1, 0, 1]))
        thin, rng = self.thin(size), jaxmc.rng.Xoshiro(1000 * seed + size)
        options |= {"chains": 32, "steps": self.steps, "thin": thin, "warmup": 150 * thin}
        return jaxmc.sample(self.kernel_of(size, betas), seed=rng, check_start=False, **options)


def _ising(dimensions: int) -> Callable[[int, np.ndarray], mcmc.Kernel]:
    return lambda size, betas: lattice.Metropolis(models.Ising((size,) * dimensions, beta=betas))


def _potts(size: int, betas: np.ndarray) -> mcmc.Kernel:
    return lattice.Wolff(models.Potts((size, size), beta=betas, states=3), 4 + size // 8)


def _xy(size: int, betas: np.ndarray) -> mcmc.Kernel:
    model = models.ON((size,) * 3, beta=betas, components=2)
    return mcmc.Cycle(
        [mcmc.Repeat(lattice.Overrelaxation(model), 2), lattice.Wolff(model, size // 2)]
    )


def _planar_xy(size: int, betas: np.ndarray) -> mcmc.Kernel:
    model = models.ON((size, size), beta=betas, components=2, measure="helicity")
    return mcmc.Cycle([mcmc.Repeat(lattice.Overrelaxation(model), 3), lattice.Wolff(model, 2)])


def _published(temperature: float, nu: float, eta: float, dimensions: int) -> dict[str, float]:
    powers = {"gamma_over_nu": 2 - eta, "beta_over_nu": (dimensions - 2 + eta) / 2}
    return {"temperature": temperature, "nu": nu, **powers}


PLANE, SPACE = (8, 16, 32, 64), (6, 8, 12, 16, 24)
KNOWN = {
    "2D Ising": Known(
        _ising(2),
        PLANE,
        0.5,
        _published(2.2691853, 1, 1 / 4, 2),
        2000,
        lambda size: 4 + size**2 // 50,
    ),
    "3D Ising": Known(
        _ising(3),
        SPACE,
        0.5,
        _published(1 / 0.2216546, 0.62997, 0.036298, 3),
        2000,
        lambda size: 2 + size**2 // 20,
    ),
    "three-state Potts": Known(
        _potts, PLANE, 0.4, _published(1 / np.log(1 + 3**0.5), 5 / 6, 4 / 15, 2)
    ),
    "3D XY": Known(_xy, SPACE, 0.6, _published(2.2018441, 0.67169, 0.03810, 3), 700),
    "2D XY": Known(_planar_xy, PLANE, 0.08, {"temperature": 0.8929}),
}
