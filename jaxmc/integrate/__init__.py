"""Integrals. An integrand takes one point, and returns a number or an array.

`bounds` is a pair `(low, high)`, and a point then one number; or a list of pairs, and a vector.
"""

from jaxmc.integrate.adaptive import adaptive
from jaxmc.integrate.importance import fit_density, importance
from jaxmc.integrate.rules import quadrature
from jaxmc.integrate.sums import Integral
from jaxmc.integrate.uniform import crude, grid_sum, hit_or_miss, stratified

__all__ = [
    "Integral",
    "adaptive",
    "crude",
    "fit_density",
    "grid_sum",
    "hit_or_miss",
    "importance",
    "quadrature",
    "stratified",
]
