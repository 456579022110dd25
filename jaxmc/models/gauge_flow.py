"""The Wilson flow, and the field strength from which the charge and the flow scale come.

Links are `(dimensions, n, n, *shape)`, as `gauge_loops.by_direction` gives them.
"""

import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc import stats
from jaxmc._checks import is_traced, real_array
from jaxmc.lattice.algebra.vectors import add, dagger, multiply, real_trace
from jaxmc.stats.result import flag
from jaxmc.stats.series import as_blocks
from jaxmc.stats.status import Status

_LONGEST_STEP = 0.05
_TAYLOR_ORDER = {np.dtype("complex64"): 6, np.dtype("complex128"): 12}

# Lüscher's third-order Runge-Kutta rule, as the weights of the last exponent and the new force.
_STAGES = np.array([[0, 1 / 4], [-17 / 9, 8 / 9], [-1, 3 / 4]])


def _moved(field: Array, axis: int, steps: int) -> Array:
    """At each site, the matrix of the site that lies `steps` further along `axis`."""
    return jnp.roll(field, -steps, 2 + axis)


def _staples(links: Array, mu: int, nu: int) -> tuple[Array, Array]:
    """The two paths from `x + mu` back to `x`, on the forward and the backward side along `nu`."""
    along, across = links[mu], links[nu]
    ahead = _moved(across, mu, 1)
    forward = multiply(ahead, dagger(multiply(across, _moved(along, nu, 1))))
    return forward, _moved(multiply(dagger(multiply(along, ahead)), across), nu, -1)


def _in_algebra(matrix: Array, special: bool) -> Array:
    """Its anti-Hermitian part, without the trace if `special`."""
    part, n = (matrix - dagger(matrix)) / 2, len(matrix)
    return part - _identity(part) * (jnp.trace(part) / n)[None, None] if special else part


def _identity(like: Array) -> Array:
    return jnp.eye(len(like), dtype=like.dtype).reshape(like.shape[:2] + (1,) * (like.ndim - 2))


def _force(links: Array, special: bool) -> Array:
    def on(mu: int) -> Array:
        sides = (side for nu in range(len(links)) if nu != mu for side in _staples(links, mu, nu))
        return -_in_algebra(multiply(links[mu], add(sides)), special)

    return jnp.stack(list(map(on, range(len(links)))))


def _rotated(exponent: Array, link: Array) -> Array:
    """`exp(exponent) link`, by Horner's rule."""
    order = _TAYLOR_ORDER[link.dtype]

    def term(k: Array, rest: Array) -> Array:
        return link + multiply(exponent, rest) / (order - k).astype(link.dtype)

    return lax.fori_loop(0, order, term, link)


@functools.partial(jax.jit, static_argnums=2)
def flowed(links: Array, time: Array, special: bool) -> Array:
    """In equal steps of at most 0.05. A field is smoothed over `sqrt(8 time)` sites."""
    steps = jnp.ceil(time / _LONGEST_STEP - 1e-4).astype(jnp.int32)
    size, stages = time / jnp.maximum(steps, 1), jnp.asarray(_STAGES, time.dtype)

    def stage(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        links, (old, new) = carry[0], stages[index % 3]
        exponent = old.astype(links.dtype) * carry[1]
        exponent += (new * size).astype(links.dtype) * _force(links, special)
        return jax.vmap(_rotated)(exponent, links), exponent

    return lax.fori_loop(0, 3 * steps, stage, (links, jnp.zeros_like(links)))[0]


def _field_strength(links: Array, mu: int, nu: int, special: bool) -> Array:
    """`i F`, from the clover of the four plaquettes round each site."""
    forward, backward = _staples(links, mu, nu)
    # The leaves behind a site are those of the site before it, carried along the link between.
    bend = forward - backward
    leaves = multiply(links[mu], bend) + _moved(multiply(bend, links[mu]), mu, -1)
    return _in_algebra(leaves, special) / 4


def _action_density(links: Array, special: bool) -> Array:
    """`E = Σ tr F²` over the planes, as a mean over sites."""
    planes = itertools.combinations(range(len(links)), 2)
    fields = (_field_strength(links, *plane, special) for plane in planes)
    return -add(real_trace(field, field) for field in fields).mean()


@functools.partial(jax.jit, static_argnums=1)
def clover_charge(links: Array, special: bool) -> Array:
    """`Q = Σ ε tr(F F) / 32π²`, in four dimensions."""
    duals = ((0, 1), (2, 3)), ((0, 2), (3, 1)), ((0, 3), (1, 2))
    terms = (real_trace(*(_field_strength(links, *plane, special) for plane in x)) for x in duals)
    return -add(terms).sum() / (4 * np.pi**2)


def as_times(times: Any) -> Array:
    checked = real_array("times", times, least=0)
    if checked.ndim != 1 or not (is_traced(times) or (np.diff(times) > 0).all()):
        raise ValueError("times must be a rising vector")
    return checked


@functools.partial(jax.jit, static_argnums=2)
def densities(links: Array, times: Array, special: bool) -> Array:
    def onwards(links: Array, time: Array) -> tuple[Array, Array]:
        links = flowed(links, time, special)
        return links, _action_density(links, special)

    return lax.scan(onwards, links, jnp.diff(times, prepend=0.0))[1]


def time_of(level: float, actions: Any, times: Any) -> stats.Estimate:
    """Where the mean first rises through `level`, by linear interpolation."""
    times, level = np.asarray(as_times(times), float), float(real_array("level", level, above=0))
    if len(times) < 2 or as_blocks(actions, "actions")[0].shape[2:] != times.shape:
        raise ValueError(f"actions must be (chains, steps, times), for {len(times)} >= 2 times")
    reached = np.asarray(stats.estimate(actions).value) >= level
    last = max(int(reached.argmax()), 1) if reached.any() else len(times) - 1

    def time(means: Array) -> Array:
        share = (level - means[last - 1]) / (means[last] - means[last - 1])
        return times[last - 1] + share * (times[last] - times[last - 1])

    return flag(stats.propagate(time, actions), reached[0] or not reached.any(), Status.NOT_COVERED)
