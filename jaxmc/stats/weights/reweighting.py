"""From runs at some parameters to any near them: single and multiple histograms."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import array_module, is_traced, real_array
from jaxmc.stats.derived.correlated import Correlated
from jaxmc.stats.result import Estimate, flag, replace
from jaxmc.stats.series import Series, frozen, keeps_digits
from jaxmc.stats.status import Status
from jaxmc.stats.weights import mixture
from jaxmc.stats.weights.mixture import (
    Mixture,
    actions,
    compiled_unless_on_host,
    exponentiated,
    product,
)
from jaxmc.stats.weights.runs import Runs
from jaxmc.stats.weights.weighted import effective_counts, flag_uncovered

_LEAST_OVERLAP = 20  # samples that neighbouring runs must have in common

_Found = tuple[Array, Array, tuple[Array, Array]]
"""Along a first axis of targets: the values, each sample's effect on them, the effective counts."""


class Reweighter(eqx.Module):
    """Ferrenberg and Swendsen's reweighting on the samples themselves, without bins: MBAR.

    Errors include the autocorrelation, any correlation between the runs of one trace, and the
    uncertainty of their free energies.

    Args:
        energy: The total `H` of each sample, not per site. With one `beta` it is `(chains, steps)`.
            With several it is `(chains, steps, betas)`, as a run's trace is, or a list of
            independent runs, each `(steps,)` or `(chains, steps)` of any size. A run at beta 0 may
            hold `inf`, for a hard wall.
        beta: That of each run.
        parameters: Instead, a row of numbers for each run, for the weight
            `exp(-parameters · terms)`. Then `energy` holds those terms along one more axis. For an
            Ising model in a field they are `(-Σ s s', -Σ s)`, and a row is `(beta, beta * field)`.
            The methods then take such rows as `parameters`.

    >>> import numpy as np
    >>> energy = np.random.default_rng(1).exponential(size=(4, 5000))  # at beta = 1
    >>> print(f"{Reweighter(energy, beta=1.0).mean(energy, beta=2.0).value:.2f}")
    0.50
    """

    _origin: Any
    _terms: Any
    _first: Any
    _mixture: Mixture
    _runs: Runs = eqx.field(static=True)
    _has_betas: bool = eqx.field(static=True)

    def __init__(
        self, energy: Series, *, beta: ArrayLike | None = None, parameters: ArrayLike | None = None
    ) -> None:
        if (beta is None) == (parameters is None):
            raise TypeError("give either beta or parameters")
        self._has_betas = beta is not None
        shape = (*np.shape(beta), 1) if parameters is None else np.shape(parameters)  # type: ignore[arg-type]
        if len(shape) not in (1, 2):
            raise ValueError("give one beta, or one row of parameters, for each run")
        self._runs = Runs.of(energy, shape[0] if shape[1:] else None, not self._has_betas)
        terms = self._runs.joined(energy, "energy")
        terms = terms.reshape(len(terms), -1).T
        if len(terms) != shape[-1]:
            raise ValueError(f"energy has {len(terms)} terms, for {shape[-1]} parameters a run")
        # Centred before anything can round it: under grad, there is no float64.
        self._origin = _modest(terms.T)
        given = beta if parameters is None else parameters
        self._terms = _with_walls(terms - self._origin[:, None], given, self._runs)
        self._first, self._mixture = _solved(self._terms, given, self._runs)

    @keeps_digits
    def mean(
        self,
        series: Series,
        *,
        beta: ArrayLike | None = None,
        parameters: ArrayLike | None = None,
        function: Callable[[Array], Array] | None = None,
    ) -> Estimate:
        """A mean at other parameters than the runs'. It is differentiable in them.

        Args:
            series: Shaped as `energy`, with any further axes.
            beta: The targets: one, or an array.
            parameters: Instead of `beta`, if the runs were given so: one row, or several.
            function: From the mean of `series` to the result, such as a ratio of its entries.

        Returns:
            An `Estimate`, whose first axes are those of the targets.
        """
        targets, shape = self._targets(beta, parameters)
        return self._estimate(self._means(series, targets, function), shape)

    @keeps_digits
    def curve(
        self,
        series: Series,
        *,
        beta: ArrayLike | None = None,
        parameters: ArrayLike | None = None,
        function: Callable[[Array], Array] | None = None,
    ) -> Correlated:
        """As `mean`, for one number at a vector of betas, with the covariance between them.

        Args:
            series: As for `mean`.
            beta: The targets: one, or an array.
            parameters: Instead of `beta`, if the runs were given so: one row, or several.
            function: As for `mean`.

        Returns:
            A `Correlated`, which `crossing` and the fits take.
        """
        targets, shape = self._targets(beta, parameters)
        values, effects, counts = _shaped(self._means(series, targets, function), shape)
        found = self._runs.covariance(effects)
        return found._replace(estimate=self._judge(values, found.estimate, counts))

    @keeps_digits
    def log_partition(
        self, beta: ArrayLike | None = None, *, parameters: ArrayLike | None = None
    ) -> Estimate:
        """`ln Z(beta) - ln Z(beta₀)`, where `beta₀` is that of the first run.

        Args:
            beta: The targets: one, or an array.
            parameters: Instead of `beta`, if the runs were given so: one row, or several.

        Returns:
            An `Estimate` in the shape of the targets.
        """
        targets, shape = self._targets(beta, parameters)
        found = _log_ratios(self._mixture, self._terms, self._first, self._origin, targets)
        return self._estimate(found, shape)

    @keeps_digits
    def log_density_of_states(self, edges: ArrayLike) -> Estimate:
        """`ln(g / Z(beta₀))`, where `g` counts the states in each energy bin between `edges`.

        Args:
            edges: Rising total energies.

        Returns:
            An `Estimate` with an entry for each bin.
        """
        if len(self._terms) > 1:
            raise ValueError("a density of states is of one energy, not of several terms")
        bounds = real_array("edges", edges) - self._origin[0]
        is_vector = bounds.ndim == 1 and len(bounds) > 1
        if not is_vector or not (is_traced(bounds) or (jnp.diff(bounds) > 0).all()):
            raise ValueError("edges must be a rising vector of two or more energies")
        logs, *rest = _log_counts(self._mixture, self._terms, self._first, bounds)
        result = self._estimate((logs + self._first[0] * self._origin[0], *rest), logs.shape)  # type: ignore[arg-type]
        return flag(result, (logs == -np.inf) & self._is_finite(), Status.NOT_COVERED)

    def _targets(self, beta: Any, parameters: Any) -> tuple[Array, tuple[int, ...]]:
        """As rows, and the shape that they had."""
        name, count = "beta" if self._has_betas else "parameters", len(self._terms)
        if (beta is None, parameters is None) != (not self._has_betas, self._has_betas):
            raise TypeError(f"give the targets as {name}, as the runs' were given")
        targets = real_array(name, beta if self._has_betas else parameters)
        if not self._has_betas and targets.shape[-1:] != (count,):
            raise ValueError(f"parameters must be rows of {count} numbers, not {targets.shape}")
        return targets.reshape(-1, count), targets.shape if self._has_betas else targets.shape[:-1]

    def _means(self, series: Series, targets: Array, function: Any) -> _Found:
        values = self._runs.joined(series, "series")
        centre = frozen(_modest(values))
        means, effects, counts = _shifts(self._mixture, self._terms, values - centre[None], targets)
        means += centre[None]
        if function is None:
            return means, effects, counts

        def through(mean: Array, effects: Array) -> tuple[Array, Array]:
            slope = jax.linearize(lambda x: jnp.asarray(function(x)), frozen(mean))[1]
            return jnp.asarray(function(mean)), frozen(jax.vmap(slope)(effects))

        means, effects = jax.jit(jax.vmap(through))(means, effects)
        return means, effects, counts

    def _estimate(self, found: _Found, shape: tuple[int, ...]) -> Estimate:
        values, effects, counts = _shaped(found, shape)
        return self._judge(values, self._runs.estimate(effects), counts)

    def _judge(self, values: Array, of_effects: Estimate, counts: tuple[Array, Array]) -> Estimate:
        counts = jax.tree.map(lambda a: a.reshape(a.shape + (1,) * (values.ndim - a.ndim)), counts)
        result = flag_uncovered(replace(of_effects, value=values), *counts)
        if self._runs.count > 1:
            xp = array_module(self._mixture.hessian)
            overlap = xp.linalg.eigvalsh(xp.nan_to_num(self._mixture.hessian))[1]
            result = flag(result, ~(overlap > _LEAST_OVERLAP), Status.NOT_COVERED)
            is_solved = mixture.is_solved(self._mixture, np.bincount(self._runs.owners()))
            result = flag(result, ~is_solved, Status.UNSOLVED)
        return flag(result, ~self._is_finite(), Status.NOT_FINITE, value=jnp.nan, error=jnp.nan)

    def _is_finite(self) -> Array:
        return array_module(self._terms).isfinite(self._terms).all()


def _modest(samples: Any) -> Any:
    """For each column, the smallest in size of a few. The largest could swamp all the others."""
    xp, few = array_module(samples), samples[:: max(1, len(samples) // 64)]
    few = xp.where(xp.isfinite(few), few, np.inf)
    smallest = xp.take_along_axis(few, abs(few).argmin(0)[None], 0)[0]
    return xp.nan_to_num(smallest, posinf=0)


def _with_walls(terms: Any, parameters: Any, runs: Runs) -> Any:
    """An infinite term becomes a huge one, if its own run has no parameter to feel it with."""
    xp = array_module(terms, parameters)
    if xp is np and not np.isposinf(terms).any():
        return terms
    own = xp.asarray(parameters).reshape(runs.count, -1)[runs.owners()].T
    return xp.where((terms == np.inf) & (own == 0), np.finfo(terms.dtype).max ** 0.5, terms)


@keeps_digits
def _solved(terms: Any, parameters: Any, runs: Runs) -> tuple[Array, Mixture]:
    rows = real_array("beta or parameters", parameters).reshape(runs.count, -1)
    return rows[0], mixture.solve(terms, rows, runs.owners())


def _shaped(found: _Found, shape: tuple[int, ...]) -> _Found:
    """With the targets in their shape, and the samples first."""
    values, effects, counts = jax.tree.map(lambda a: a.reshape(shape + a.shape[1:]), found)
    return values, array_module(effects).moveaxis(effects, len(shape), 0), counts


def _with_free_energies(pooled: Mixture, direct: Array) -> Array:
    """A sample acts directly, and through the free energies, which all weights depend on.

    `direct` is `(targets, samples, ...)`: the derivative by each sample's log weight.
    """
    xp, shares = array_module(direct), pooled.shares[1:]
    rows = xp.moveaxis(frozen(direct), 1, -1)
    flat, laplacian = rows.reshape(-1, rows.shape[-1]), pooled.hessian[1:, 1:]
    if len(shares):  # the ridge is for runs that have nothing in common
        inverse = xp.linalg.inv(laplacian + (1e-9 + 1e-12 * laplacian.max()) * xp.eye(len(shares)))
        flat += frozen(product(product(product(flat, shares.T), inverse), shares))
    return xp.moveaxis(flat.reshape(rows.shape), -1, 1)


def _normalised(logs: Array) -> tuple[Array, Array]:
    """The log of the sum of each row of weights, and the weights over that sum. Spends `logs`."""
    xp = array_module(logs)
    largest = xp.nan_to_num(frozen(logs.max(-1, keepdims=True)), neginf=0)
    logs -= largest
    weights = exponentiated(logs)
    total = weights.sum(-1, keepdims=True)
    weights /= xp.where(total > 0, total, 1)
    return (largest + xp.log(total))[..., 0], weights


def _log_weights(pooled: Mixture, terms: Array, targets: Array) -> Array:
    logs = actions(-targets, terms)
    logs += pooled.logs[None]
    return logs


@compiled_unless_on_host
def _shifts(pooled: Mixture, terms: Array, values: Array, targets: Array) -> _Found:
    weights = _normalised(_log_weights(pooled, terms, targets))[1]
    xp, is_undefined = array_module(values), False

    def mean_of(series: Array) -> Array:
        return product(weights, series.reshape(len(series), -1)).reshape(-1, *series.shape[1:])

    if xp is not np or np.isinf(values).any():  # which does no harm where it has no weight
        is_undefined = mean_of(xp.isinf(values).astype(values.dtype)) > 0  # type: ignore[assignment]
        values = xp.where(xp.isinf(values), 0, values)
    means = xp.where(is_undefined, np.nan, mean_of(values))
    direct = values[None] - means[:, None]
    direct *= weights.reshape(weights.shape + (1,) * (values.ndim - 1))
    return means, _with_free_energies(pooled, direct), effective_counts(weights)


def _over_first(pooled: Mixture, terms: Array, first: Array, logs: Array) -> _Found:
    """The logs of some sums of weights, less that of the first run."""
    (totals, weights), (base, own) = map(
        _normalised, (logs, _log_weights(pooled, terms, first[None]))
    )
    counts = effective_counts(weights)
    weights -= own
    return totals - base, _with_free_energies(pooled, weights), counts


@compiled_unless_on_host
def _log_ratios(
    pooled: Mixture, terms: Array, first: Array, origin: Array, targets: Array
) -> _Found:
    logs, effects, counts = _over_first(pooled, terms, first, _log_weights(pooled, terms, targets))
    return logs - actions(targets - first[None], origin[:, None])[:, 0], effects, counts


@compiled_unless_on_host
def _log_counts(pooled: Mixture, terms: Array, first: Array, bounds: Array) -> _Found:
    inside = (bounds[:-1, None] <= terms) & (terms < bounds[1:, None])
    logs = array_module(terms).where(inside, pooled.logs[None], -np.inf)
    return _over_first(pooled, terms, first, logs)
