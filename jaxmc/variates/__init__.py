"""Non-uniform draws from any generator: `values, rng = name(rng, shape, ...)`.

`loc` and `scale` shift and stretch a distribution, and the values are differentiable in both.
"""

from jaxmc.variates.composed import exponential_by_comparison, gamma, piecewise
from jaxmc.variates.continuous import normal
from jaxmc.variates.directions import creutz, haar, in_ball, on_sphere, von_mises_fisher
from jaxmc.variates.discrete import AliasTable, categorical, integers
from jaxmc.variates.inversion import (
    arcsine,
    cauchy,
    exponential,
    inverse_transform,
    power_law,
    rayleigh,
    tabulated,
    uniform,
)
from jaxmc.variates.rejection import Rejection, accept_reject

__all__ = [
    "AliasTable", "Rejection", "accept_reject", "arcsine", "categorical", "cauchy", "creutz",
    "exponential", "exponential_by_comparison", "gamma", "haar", "in_ball", "integers",
    "inverse_transform", "normal", "on_sphere", "piecewise", "power_law", "rayleigh", "tabulated",
    "uniform", "von_mises_fisher",
]  # fmt: skip
