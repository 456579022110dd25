"""Along what a multicanonical run walks.

A weight is `exp(-strength * conjugate)`, times a factor that does not change along the axis.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import one_of
from jaxmc.engine.ladder import at_anchors
from jaxmc.engine.records import widened
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.loop import record_of
from jaxmc.mcmc.parameters import at_beta, betas_of, plain_with, required_varied, varied_in


@dataclasses.dataclass(frozen=True)
class AlongBeta:
    """The strength is beta, and its conjugate is `H`."""

    def strengths(self, kernel: Kernel) -> np.ndarray:
        return widened(betas_of(kernel))

    def at(self, kernel: Kernel, strength: Array) -> Kernel:
        return at_beta(kernel, strength)

    def conjugate(self, kernel: Kernel, state: PyTree) -> Array:
        return kernel.rung(0).energy(state)[1]

    def record(self, kernel: Kernel, state: PyTree) -> dict[str, Array]:
        return record_of(kernel.rung(0), state)


@dataclasses.dataclass(frozen=True)
class AlongParameter:
    """`H = H₀ + share (H₁ - H₀)` between two anchors, and the strength is `beta * share`."""

    shares: tuple[float, ...]
    """Of each rung."""

    def strengths(self, kernel: Kernel) -> np.ndarray:
        return widened(betas_of(kernel)) * self.shares

    def at(self, kernel: Kernel, strength: Array) -> Kernel:
        """With the step sizes of the nearest rung."""
        varied, beta = required_varied(kernel), betas_of(kernel)[0]
        share, (first, last) = strength / beta, varied.anchors
        arrays = {k: x[first] + share * (x[last] - x[first]) for k, x in varied.arrays.items()}
        nearest = kernel.rung(jnp.abs(jnp.array(self.shares) - share).argmin())
        return plain_with(nearest, arrays, beta)

    def conjugate(self, kernel: Kernel, state: PyTree) -> Array:
        """As a derivative, since the rounding of a difference would blur discrete levels."""
        beta = betas_of(kernel)[0]
        return jax.jvp(lambda x: self.at(kernel, x).energy(state)[1], (0 * beta,), (beta,))[1]

    def record(self, kernel: Kernel, state: PyTree) -> dict[str, Array]:
        """At every rung, since the parameter is in the energy, and may be in other records."""

        def at_rung(index: Array) -> dict[str, Array]:
            return record_of(kernel.rung(index), state) | at_anchors(kernel, state)

        return jax.vmap(at_rung)(jnp.arange(len(self.shares)))


@dataclasses.dataclass(frozen=True)
class AlongRecord(AlongBeta):
    """Its strength is always 0: all steps are at one beta, and only the weights steer them."""

    name: str

    def middle(self, kernel: Kernel) -> Array:
        return (betas_of(kernel).min() + betas_of(kernel).max()) / 2

    def at(self, kernel: Kernel, strength: Array) -> Kernel:
        """The survey alone has strengths, and these are betas."""
        return at_beta(kernel, jnp.where(strength > 0, strength, self.middle(kernel)))

    def conjugate(self, kernel: Kernel, state: PyTree) -> Array:
        record = self.record(kernel, state)
        single = [name for name, x in record.items() if not x.shape and jnp.isrealobj(x)]
        return record[one_of("record to walk along", self.name, single)] * describe(kernel).size


Axis = AlongBeta | AlongParameter


def axis_of(kernel: Kernel, along: str | None) -> Axis:
    if (varied := varied_in(kernel)) is None:
        return AlongBeta() if along is None else AlongRecord(along)
    if along is not None:
        raise ValueError(f"a multicanonical run walks along {varied.names[0]} or {along}, not both")
    name, betas = " and ".join(varied.names), np.asarray(betas_of(kernel))
    if np.ptp(betas) or not betas.all():
        raise ValueError(f"a multicanonical run along {name} needs one beta, which is not 0")
    dependence = describe(kernel).dependence()
    if not dependence.is_straight:
        raise ValueError(
            f"a multicanonical run needs an H that changes with {name} by a multiple of one sum "
            "over sites, through a coupling: use Tempering, which takes any parameter"
        )
    return AlongParameter(tuple(dependence.mixing[np.asarray(varied.point_of), 1].tolist()))
