"""From runs at some betas to any beta near them: single and multiple histograms."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp, softmax
from jax.typing import ArrayLike

from jaxmc._checks import is_traced, real_array
from jaxmc.stats.derived.correlated import Correlated, covariance
from jaxmc.stats.means.mean import estimate_blocks
from jaxmc.stats.result import Estimate, Status, flag, replace
from jaxmc.stats.series import Series, as_chains, keeps_digits
from jaxmc.stats.weights.weighted import effective_counts, flag_uncovered

_LEAST_OVERLAP = 20  # samples that neighbouring runs must have in common

_Cover = tuple[tuple[Array, Array], Array]
"""Each target's effective counts, and the samples that the runs share, as `_hessian` has them."""


class Reweighter(eqx.Module):
    """Ferrenberg and Swendsen's reweighting, on the samples themselves, without bins.

    `energy` is the total `H` of each sample, not per site. With one `beta` it is `(chains, steps)`;
    with several, `(chains, steps, betas)`, as a run's trace is. Errors include the autocorrelation,
    any correlation between the betas, and the uncertainty of their free energies.

    >>> import numpy as np
    >>> energy = np.random.default_rng(1).exponential(size=(4, 5000))  # at beta = 1
    >>> print(f"{Reweighter(energy, beta=1.0).mean(energy, beta=2.0).value:.2f}")
    0.50
    """

    _origin: Any
    _energy: Any
    _betas: Any
    _free: Any
    _single: bool = eqx.field(static=True)

    def __init__(self, energy: Series, *, beta: ArrayLike) -> None:
        self._single = np.ndim(beta) == 0
        # Centred before anything can round it: under grad, there is no float64.
        energy = energy if isinstance(energy, Array) else np.asarray(energy, float)
        first = energy.ravel()[0] if energy.size else 0.0
        self._origin = (jnp if isinstance(first, Array) else np).nan_to_num(
            first, posinf=0, neginf=0
        )
        self._energy, self._betas, self._free = _solve(energy - self._origin, beta)

    @keeps_digits
    def mean(
        self, series: Series, *, beta: ArrayLike, function: Callable[[Array], Array] | None = None
    ) -> Estimate:
        """The mean of `series` at `beta`, or `function` of that mean. Differentiable in `beta`.

        `series` is shaped as `energy`, with any further axes. An array of betas leads the result.
        """
        values, effects, cover = self._means(series, beta, function)
        return self._judge(values, estimate_blocks((effects,)), cover)

    @keeps_digits
    def curve(
        self, series: Series, *, beta: ArrayLike, function: Callable[[Array], Array] | None = None
    ) -> Correlated:
        """As `mean`, for one number at a vector of betas, with the covariance between them."""
        values, effects, cover = self._means(series, beta, function)
        found = covariance(effects)
        return found._replace(estimate=self._judge(values, found.estimate, cover))

    @keeps_digits
    def log_partition(self, beta: ArrayLike) -> Estimate:
        """`ln Z(beta) - ln Z(beta₀)`, where `beta₀` is the first simulated beta."""
        energy, first = jnp.asarray(self._energy), self._betas[0]

        def quantity(logs: Array, target: Array) -> tuple[Array, Array]:
            moved = logs - target * energy
            ratio = logsumexp(moved) - logsumexp(logs - first * energy)
            return ratio - (target - first) * self._origin, softmax(moved, None)

        values, effects, cover = self._linearise(quantity, real_array("beta", beta))
        return self._judge(values, estimate_blocks((effects,)), cover)

    @keeps_digits
    def log_density_of_states(self, edges: ArrayLike) -> Estimate:
        """`ln(g / Z(beta₀))`, where `g` counts the states in each energy bin between `edges`."""
        bounds = real_array("edges", edges) - self._origin
        if (
            bounds.ndim != 1
            or len(bounds) < 2
            or not (is_traced(bounds) or (jnp.diff(bounds) > 0).all())
        ):
            raise ValueError("edges must be a rising vector of two or more energies")
        energy, first = jnp.asarray(self._energy), self._betas[0]

        def quantity(logs: Array, index: Array) -> tuple[Array, Array]:
            inside = (bounds[index] <= energy) & (energy < bounds[index + 1])
            ratio = logsumexp(logs, where=inside) - logsumexp(logs - first * energy)
            return ratio + first * self._origin, softmax(logs, None, inside)

        values, effects, cover = self._linearise(quantity, jnp.arange(len(bounds) - 1))
        result = self._judge(values, estimate_blocks((effects,)), cover)
        return flag(result, jnp.isneginf(values) & self._is_finite(), Status.NOT_COVERED)

    def _means(self, series: Series, beta: ArrayLike, function: Any) -> tuple[Array, Array, _Cover]:
        energy, values = jnp.asarray(self._energy), as_chains(series)
        values = values[:, :, None] if self._single else values
        if values.shape[:3] != energy.shape:
            raise ValueError(f"series must begin with the shape of energy, not {np.shape(series)}")
        centre = values[:1, :1, :1]

        def quantity(logs: Array, target: Array) -> tuple[Array, Array]:
            weights = softmax(logs - target * energy, None)
            mean = centre[0, 0, 0] + jnp.tensordot(weights, values - centre, 3, precision="highest")
            return (mean if function is None else function(mean)), weights

        return self._linearise(quantity, real_array("beta", beta))

    def _linearise(self, quantity: Any, targets: Array) -> tuple[Array, Array, _Cover]:
        """Each target's value, each step's first-order effect on it, and how it is covered.

        `quantity` is a function of the samples' log weights at beta = 0. A sample acts on it
        directly, and through the free energies, which all the weights depend on.
        """
        logs, shares = _mixture(*map(jnp.asarray, (self._energy, self._betas, self._free)))
        hessian, shares = _hessian(shares), shares[..., 1:]
        inverse = jnp.linalg.inv(hessian[1:, 1:])

        def one(target: Array) -> tuple[Array, Array, Any]:
            value, weights = quantity(logs, target)
            direct = jax.jacrev(lambda logs: quantity(logs, jax.lax.stop_gradient(target))[0])(logs)
            with jax.default_matmul_precision("highest"):
                pull = jnp.tensordot(direct, shares, 3) @ inverse
                effects = (direct + jnp.tensordot(pull, shares, ((-1,), (-1,)))).sum(-1)
            return value, effects * (logs.size // logs.shape[2]), effective_counts(weights)

        found = jax.lax.map(one, targets.ravel())
        values, effects, counts = jax.tree.map(
            lambda a: a.reshape(targets.shape + a.shape[1:]), found
        )
        effects = jax.lax.stop_gradient(jnp.moveaxis(effects, (-2, -1), (0, 1)))
        return values, effects, (counts, hessian)

    def _judge(self, values: Array, of_effects: Estimate, cover: _Cover) -> Estimate:
        counts, hessian = cover
        counts = jax.tree.map(lambda a: a.reshape(a.shape + (1,) * (values.ndim - a.ndim)), counts)
        result = flag_uncovered(replace(of_effects, value=values), *counts)
        if len(self._betas) > 1:
            overlap = jnp.linalg.eigvalsh(hessian)[1]
            result = flag(result, ~(overlap > _LEAST_OVERLAP), Status.NOT_COVERED)
        return flag(result, ~self._is_finite(), Status.NOT_FINITE, value=jnp.nan, error=jnp.nan)

    def _is_finite(self) -> Array:
        return jnp.isfinite(self._energy).all()


@keeps_digits
def _solve(energy: Series, beta: ArrayLike) -> tuple[Array, Array, Array]:
    betas, chains = real_array("beta", beta), as_chains(energy, "energy")
    if betas.ndim > 1 or chains.shape[2:] != betas.shape:
        raise ValueError(
            f"energy must be (chains, steps) for one beta, or (chains, steps, betas), "
            f"but it is {chains.shape} and beta has the shape {betas.shape}"
        )
    chains, betas = chains.reshape(*chains.shape[:2], -1), betas.ravel()
    return chains, betas, _free_energies(chains, betas)


@jax.jit
def _mixture(energy: Array, betas: Array, free: Array) -> tuple[Array, Array]:
    """Each sample's log weight at beta = 0, and the share that each run has in it."""
    terms = free[None, None, None] - betas[None, None, None] * energy[..., None]
    return -logsumexp(terms, -1), softmax(terms, -1)


@jax.jit
def _hessian(shares: Array) -> Array:
    """A graph Laplacian whose edges count the samples that two runs share."""
    common = jnp.einsum("cskj,cskl->jl", shares, shares, precision="highest")
    common *= 1 - jnp.eye(len(common))
    return jnp.diag(common.sum(1)) - common


@jax.jit
def _free_energies(energy: Array, betas: Array) -> Array:
    """Newton's method on the self-consistency equations, from thermodynamic integration."""
    order = jnp.argsort(betas)
    means = energy.mean((0, 1))[order]
    rises = jnp.diff(betas[order]) * (means[1:] + means[:-1]) / 2
    start = jnp.zeros_like(betas).at[order[1:]].set(jnp.cumsum(rises))
    if len(betas) == 1:
        return start

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        free, _, iteration = carry
        _, shares = _mixture(energy, betas, free)
        surplus = (shares - jnp.eye(len(betas))[None, None]).sum((0, 1, 2))
        step = jnp.linalg.solve(
            _hessian(shares)[1:, 1:] + 1e-6 * jnp.eye(len(betas) - 1), surplus[1:]
        )
        size = jnp.abs(step).max()
        return free.at[1:].add(-step / jnp.maximum(size, 1)), size, iteration + 1

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        free, size, iteration = carry
        rounding = 10 * jnp.finfo(free.dtype).eps * (1 + jnp.abs(free).max())
        return (size > jnp.maximum(rounding, 1e-9)) & (iteration < 200)

    first = start, jnp.ones_like(betas[0]), jnp.int32(0)
    return jax.lax.while_loop(unfinished, improve, first)[0]
