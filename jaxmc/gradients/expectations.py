"""`expectation`: a mean that knows how its samples' weights depend on the model."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._checks import one_of, whole_number
from jaxmc._xla.settings import at_full_precision
from jaxmc.lattice import Model
from jaxmc.lattice.contract.hints import disordered
from jaxmc.lattice.contract.model import layout_of, position_shapes
from jaxmc.lattice.storage.choosing import choose_storage
from jaxmc.lattice.storage.measuring import measure
from jaxmc.mcmc.kernel import PyTree

_BATCH_VALUES = 2**22


class Weighted(NamedTuple):
    """Samples with logs of weights that are 0, by whose effects `derivative` finds an error."""

    positions: PyTree
    log_weights: Array


@at_full_precision
def expectation(
    model: Model | Callable[[PyTree], Any],
    observable: Callable[[PyTree], PyTree] | str,
    positions: PyTree,
    *,
    axes: int | None = None,
) -> PyTree:
    """The mean of `observable` over samples of `model`, which `jax.grad` can differentiate.

    Each sample gets the weight `p(x) / stop_gradient(p(x))`. That is 1, but its derivatives, of any
    order, are those of the true expectation: `d<O> = <dO> - cov(O, d(beta H))`. They hold for every
    array that the weight depends on, unless it moves the edge of the support. Like any sample
    covariance, they are too small by about one over the number of independent samples.

    Args:
        model: A lattice model at one beta, or a function from a position to its log-density, which
            need not be normalised. The samples must be of this very model.
        observable: From one position to an array or a pytree of them. It may use the parameters
            too. On a lattice it may be the name of a record, such as "energy".
        positions: A stack of samples, such as `run.positions`.
        axes: How many first axes count the samples: 2 for a trace. By default 1, or what a lattice
            model's shape shows. With disorder there must be two, and each chain has one sample.

    Returns:
        The mean, shaped as one value of `observable`. It has no error; `jaxmc.derivative` gives
        one.

    >>> import jax, jaxmc
    >>> def ising(beta):
    ...     return jaxmc.models.Ising((4, 4), beta=beta)
    >>> run = jaxmc.sample(jaxmc.lattice.Metropolis(ising(0.3)), chains=50_000, steps=1, seed=1)
    >>> slope = jax.grad(lambda beta: expectation(ising(beta), "energy", run.positions))(0.3)
    >>> print(f"{slope:.0f}")
    -5
    """
    extra = None
    if isinstance(positions, Weighted):
        positions, extra = positions
    positions = jax.tree.map(jnp.asarray, positions)
    shape = _samples_of(model, positions, axes, extra)
    log_weight, look = _log_weight_of(model), _observer_of(model, observable)
    logs, values = _each(lambda x: (log_weight(x), look(x)), positions, shape)
    # Samples of disorder are not thermal: only the steps of each compete for weight.
    rows = shape[0] if disordered(model) else 1
    logs = (logs - lax.stop_gradient(logs)).reshape(rows, -1)
    if extra is None:
        weights = jax.nn.softmax(logs) / rows
    else:
        extra = extra.reshape(rows, -1)
        weights = jax.nn.softmax(logs + extra) * jax.nn.softmax(jax.nn.logsumexp(extra, 1))[:, None]
    return jax.tree.map(lambda leaf: _mean(weights.ravel(), leaf), values)


def _mean(weights: Array, values: Array) -> Array:
    """Centred, or in float32 the covariance would drown in the product of the means."""
    values = values.astype(jnp.result_type(values, float))
    centre = lax.stop_gradient(values.mean(0))
    spread = weights.reshape(-1, *[1] * centre.ndim).astype(values.dtype)
    return centre + (spread * (values - centre[None])).sum(0)


def _each(
    function: Callable[[PyTree], PyTree], positions: PyTree, shape: tuple[int, ...]
) -> PyTree:
    """In batches that bound the memory, also of a gradient."""
    count = math.prod(shape)
    flat = jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[len(shape) :]), positions)
    batch = max(1, _BATCH_VALUES * count // sum(leaf.size for leaf in jax.tree.leaves(flat)))
    if batch >= count:
        return jax.vmap(function)(flat)
    return lax.map(jax.checkpoint(function), flat, batch_size=batch)


def sample_shape(positions: PyTree, axes: int) -> tuple[int, ...]:
    shapes = {np.shape(leaf)[:axes] for leaf in jax.tree.leaves(positions)}
    if len(shapes) != 1 or len(shape := min(shapes)) != axes or math.prod(shape) < 2:
        raise ValueError(
            f"positions must be two or more samples along the first {axes} axes of every array, "
            f"but their shapes are {jax.tree.map(np.shape, positions)}"
        )
    return shape


def _samples_of(model: Any, positions: PyTree, axes: int | None, extra: Any) -> tuple[int, ...]:
    """The shape of the axes that count them."""
    axes = extra.ndim if axes is None and extra is not None else axes
    axes = axes if axes is None else whole_number("axes", axes, least=1)
    if not isinstance(model, Model):
        return sample_shape(positions, axes or 1)
    if model.beta.ndim:
        raise ValueError("an expectation is at one beta: take model.rung(i), and its samples")
    one = position_shapes(model)
    axes = axes or max(1, jax.tree.leaves(positions)[0].ndim - jax.tree.leaves(one)[0].ndim)
    found = jax.tree.map(lambda leaf: leaf.shape[axes:], positions)
    if found != (wanted := jax.tree.map(np.shape, one)):
        raise ValueError(
            f"after {axes} axes that count samples, a position must have the shape {wanted}, not "
            f"{found}; for a trace, give axes=2"
        )
    shape = sample_shape(positions, axes)
    if disordered(model) and (axes != 2 or shape[1] < 2):
        raise ValueError("with disorder, positions must be (chains, steps, ...), of many steps")
    return shape


def _log_weight_of(model: Any) -> Callable[[PyTree], Array]:
    if isinstance(model, Model):
        return lambda position: -model.beta * model.energy(position)
    if not callable(model):
        raise TypeError(
            f"model must be a lattice model or a log-density, not {type(model).__name__}"
        )

    def log_density(position: PyTree) -> Array:
        value = jnp.asarray(model(position), float)
        if value.size != 1:
            raise ValueError(f"the log-density must be one number, not {value.shape}: see `axes`")
        return value.reshape(())

    return log_density


def _observer_of(model: Any, observable: Any) -> Callable[[PyTree], PyTree]:
    if callable(observable):
        return lambda position: jax.tree.map(jnp.asarray, observable(position))
    if not isinstance(model, Model) or not isinstance(observable, str):
        raise TypeError("observable must be a function of a position, or on a lattice a name")
    layout = layout_of(model)
    storage = choose_storage(
        layout.graph, None if layout.graph == model.lattice else "checkerboard"
    )

    def recorded(position: PyTree) -> Array:
        if observable == "energy":
            return model.energy(position) / model.lattice.size
        record = measure(model, storage, storage.store(layout.to_sites(position)))
        return record[one_of("observable", observable, record)]

    return recorded
