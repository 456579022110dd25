"""The distribution that a kernel samples."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._xla.settings import at_full_precision
from jaxmc.mcmc.gradients import refuse_tracing
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import Tempered, as_betas, single_beta

LogDensity = Callable[[PyTree], Any]


class Target(Tempered):
    """The weight `exp(beta log_density(x) + log_measure(x))`."""

    log_density: LogDensity
    log_measure: LogDensity | None
    beta: Array

    def __init__(self, log_density: LogDensity, log_measure: LogDensity | None, beta: Any) -> None:
        if not callable(log_density):
            raise TypeError("log_density must be a function from a position to one number")
        self.log_density, self.log_measure, self.beta = log_density, log_measure, as_betas(beta)

    @at_full_precision
    def __call__(self, position: PyTree) -> Array:
        value = self.temper(self.untempered(position))
        return value if self.log_measure is None else value + self.log_measure(position)

    @at_full_precision
    def untempered(self, position: PyTree) -> Array:
        value = jnp.asarray(self.log_density(position), float)
        if value.size != 1:
            raise ValueError(f"log_density must return one number, not {value.shape}: sum it")
        return value.reshape(())

    def temper(self, log_density: Array) -> Array:
        # A wall stays a wall at beta = 0.
        return jnp.where(jnp.isfinite(log_density), single_beta(self) * log_density, log_density)


def require_start(start: PyTree) -> PyTree:
    if start is None or isinstance(start, str):
        raise ValueError(f"this kernel needs a position to start from: give init, not {start!r}")
    # NumPy's types are strong, as a loop's carry needs them.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), start)


def as_real(position: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), position)


def refuse_outside_support(
    evaluate: Callable[[PyTree], PyTree], positions: PyTree, what: str
) -> None:
    """Raise unless `evaluate` is finite at every position."""
    for leaf in jax.tree.leaves(eqx.filter_vmap(evaluate)(positions)):
        refuse_tracing(leaf)  # of a log-density that closes over a parameter
        values = np.asarray(leaf).reshape(len(leaf), -1)
        if not (finite := np.isfinite(values).all(1)).all():
            start = "the start" if len(values) == 1 else f"the start of chain {finite.argmin()}"
            raise ValueError(f"{start} lies outside the support: {what} is not finite there")
