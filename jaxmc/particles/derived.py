"""The observables of a fluid that are functions of the means of its records."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmc._checks import is_traced
from jaxmc.mcmc import Derived
from jaxmc.mcmc.parameters import varied_in
from jaxmc.particles.fluid import Fluid, volume_at
from jaxmc.particles.measuring import suffixes
from jaxmc.particles.potentials import is_soft, species_in
from jaxmc.particles.structure import pair_names

Trace = Mapping[str, Any]


def derived(fluid: Fluid) -> dict[str, Derived]:
    found: dict[str, Derived] = {}
    beta = _wide(fluid.beta)
    if fluid.particles is None:
        found |= _of_an_open_box(fluid, beta)
    else:
        count = sum(fluid.particles)
        heat = "energy" if fluid.pressure is None else "enthalpy"
        if is_soft(fluid.potential) or fluid.pressure is not None:
            found["heat_capacity"] = _of(
                [(heat,), (heat, heat)], lambda x, xx: beta**2 * count * (xx - x**2)
            )
        if fluid.pressure is not None:
            found["compressibility"] = _of(
                [("volume",), ("volume", "volume")], lambda v, vv: beta * count * (vv - v**2) / v
            )
    volume = ("volume",) * (fluid.pressure is not None)
    for suffix in suffixes(fluid):
        products = [(f"density{suffix}",), (f"insertion{suffix}", *volume), *[volume] * len(volume)]
        found[f"chemical_potential{suffix}"] = _of(
            products, lambda density, weight, v=1: jnp.log(density * v / weight) / beta
        )
        found[f"excess_chemical_potential{suffix}"] = _of(
            products[1:], lambda weight, v=1: jnp.log(v / weight) / beta
        )
    return found | _of_the_structure(fluid)


def _of_an_open_box(fluid: Fluid, beta: Any) -> dict[str, Derived]:
    varied, length = varied_in(fluid), fluid.length
    if varied and "length" in varied.arrays:
        length = _wide(varied.arrays["length"])[np.asarray(varied.point_of)]
    volume, rho, u = volume_at(fluid, _wide(length)), "density", "energy_density"
    densities = [rho + suffix for suffix in suffixes(fluid)]

    def heat_capacity(*means: Any) -> Any:
        """At fixed counts: the variance of the energy that those do not explain."""
        first, covariance = _moments(means)
        explained = _by_the_inverse(covariance[..., 1:, 1:], covariance[..., 0, 1:])
        return beta**2 * volume * (covariance[..., 0, 0] - explained) / first[..., 1:].sum(-1)

    def compressibility(*means: Any) -> Any:
        """At fixed composition, by Kirkwood and Buff (1951)."""
        first, covariance = _moments(means)
        return beta * volume / _by_the_inverse(covariance, first)

    def of_two_moments(names: list[str], function: Callable[..., Any]) -> Derived:
        return _of([*zip(names), *itertools.product(names, names)], function)

    found = {"energy": _of([(u,), (rho,)], jnp.divide)}
    if is_soft(fluid.potential):
        found["heat_capacity"] = of_two_moments([u, *densities], heat_capacity)
    return found | {"compressibility": of_two_moments(densities, compressibility)}


def _moments(means: Sequence[Any]) -> tuple[Any, Any]:
    """From the means of some records and of all their products, the first and the covariance."""
    count = math.isqrt(len(means))
    first, second = jnp.stack(means[:count], -1), jnp.stack(means[count:], -1)
    return first, second.reshape(*first.shape, -1) - first[..., None] * first[..., None, :]


def _by_the_inverse(matrix: Any, vector: Any) -> Any:
    return (vector * jnp.linalg.solve(matrix, vector[..., None])[..., 0]).sum(-1)


def _of_the_structure(fluid: Fluid) -> dict[str, Derived]:
    found, kinds = {}, species_in(fluid.potential)
    if "pair_correlation" in fluid.measure:
        masks = {"": np.ones((kinds, kinds))}
        for suffix, (a, b) in pair_names(kinds).items() if kinds > 1 else ():
            masks[suffix] = np.zeros((kinds, kinds))
            masks[suffix][[a, b], [b, a]] = 1
        for suffix, mask in masks.items():
            series = functools.partial(_pairs_among, mask)
            found[f"pair_correlation{suffix}"] = Derived(series, lambda x, n: x / n[..., None])
    if "structure_factor" in fluid.measure:
        found["structure_factor"] = _of([("wave_powers",), ("wave_counts",)], jnp.divide)
    return found


def _pairs_among(mask: np.ndarray, trace: Trace) -> tuple[Any, Any]:
    pairs, counts = _wide(trace["pairs"]), _wide(trace["pair_counts"])
    return (pairs * mask[..., None]).sum((-3, -2)), (counts * mask).sum((-2, -1))


def _of(products: list[tuple[str, ...]], function: Callable[..., Any]) -> Derived:
    """A function of the means of those products of records."""

    def series(trace: Trace) -> tuple[Any, ...]:
        factors = ([_wide(trace[name]) for name in names] for names in products)
        return tuple(functools.reduce(lambda a, b: a * b, each) for each in factors)

    return Derived(series, function)


def _wide(values: Any) -> Any:
    """In float64, where a variance keeps its digits."""
    return values if is_traced(values) else np.asarray(values, float)
