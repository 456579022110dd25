"""The jackknife and the bootstrap, in blocks."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import is_traced, whole_number
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed
from jaxmc.stats.derived.propagation import matching_blocks
from jaxmc.stats.means.mean import estimate_blocks
from jaxmc.stats.means.verdict import flag_short
from jaxmc.stats.result import Estimate, flag, inherit, replace, stack
from jaxmc.stats.series import Series, as_chains, keeps_digits, standardise
from jaxmc.stats.status import Status

Block = int | Sequence[int] | None
Statistic = Callable[..., Any]
_Replicate = Callable[[list[Array]], Estimate]

_DEFAULT_BLOCKS = 200
_TIMES_IN_A_BLOCK = 20
_TOLERATED_DEFICIT = 0.15
_TRIAL_DELETIONS, _TOLERATED_ROUGHNESS = 48, 0.15


@keeps_digits
def jackknife(statistic: Statistic, *series: Series, block: Block = None) -> Estimate:
    """`statistic(*samples)` with error and bias, from leaving out one block at a time.

    The cost is that of `statistic` times the number of blocks. The jackknife of a median, another
    quantile or an extreme is mostly noise; the status says where that is so, and `bootstrap` is the
    remedy.

    Args:
        statistic: It gets an argument for each series, with the samples of all chains along the
            first axis.
        series: One or more, all from the same chains: `(steps,)` or `(chains, steps, ...)`.
        block: A length in steps, 1 for the plain jackknife. None chooses one from the
            autocorrelation, and a list gives the result at each length.

    Returns:
        An `Estimate`, with its `bias`.
    """

    def replicate(blocks: list[Array]) -> Estimate:
        count = len(blocks[0])
        kept = jnp.arange(count - 1)
        values = _evaluate(statistic, lambda i: [b[kept + (kept >= i)] for b in blocks], count)
        shifts = values - _on_all(statistic, blocks)[None]
        return _flag_rough(_from_jackknife(shifts), shifts, statistic, blocks)

    return _resample(replicate, functools.partial(_on_all, statistic), series, block)


@keeps_digits
def jackknife_of_means(function: Statistic, *series: Series, block: Block = None) -> Estimate:
    """The jackknife of `function(*means)`, in O(n) at any block length.

    Args:
        function: From the mean of each series to the result.
        series: One or more, all from the same chains: `(steps,)` or `(chains, steps, ...)`.
        block: As in `jackknife`.

    Returns:
        An `Estimate`, with its `bias`.
    """

    def centres(arrays: list[Array]) -> list[Array]:
        return [standardise((array,)).mean for array in arrays]

    def replicate(blocks: list[Array]) -> Estimate:
        count, means = len(blocks[0]), centres(blocks)
        shifts = [
            (m[None, None] - b).mean(1) / (count - 1) for m, b in zip(means, blocks, strict=True)
        ]

        def at(shift: list[Array], share: Any) -> Array:
            return jnp.asarray(
                function(*(m + share * s for m, s in zip(means, shift, strict=True)))
            )

        if means[0].dtype == jnp.float64 or count <= _DEFAULT_BLOCKS:
            return _from_jackknife(jax.vmap(lambda s: at(s, 1.0) - at(s, 0.0))(shifts))

        # Differences this small drown in float32, so take them from derivatives, to third order.
        def slope(shift: list[Array], share: Any) -> Array:
            return jax.jacfwd(at, 1)(shift, share)

        bends = jax.vmap(lambda s: jax.jacfwd(slope, 1)(s, 1 / 3) / 2)(shifts)
        result = _from_jackknife(jax.vmap(lambda s: slope(s, 0.0))(shifts) + bends)
        return replace(result, bias=(count - 1) * bends.mean(0))

    return _resample(replicate, lambda arrays: function(*centres(arrays)), series, block)


@keeps_digits
def bootstrap(
    statistic: Statistic,
    *series: Series,
    seed: Seed | Generator,
    block: Block = None,
    moving: bool = False,
    resamples: int = 1000,
) -> Estimate:
    """`statistic(*samples)` with error and bias, from blocks drawn with replacement.

    Args:
        statistic: As in `jackknife`.
        series: One or more, all from the same chains: `(steps,)` or `(chains, steps, ...)`.
        seed: An integer, a `jax.random` key, or a generator.
        block: As in `jackknife`.
        moving: Whether blocks start at any step, wrapping round the end of their chain. Otherwise
            they lie end to end.
        resamples: How often to draw them.

    Returns:
        An `Estimate`, with its `bias`.
    """
    resamples = whole_number("resamples", resamples, least=2)
    key, _ = as_generator(seed).key()
    chains = len(as_chains(series[0])) if series else 0

    def replicate(blocks: list[Array]) -> Estimate:
        count, size = blocks[0].shape[:2]
        steps = count * size // chains

        def draw(index: Array) -> list[Array]:
            first = jax.random.randint(
                jax.random.fold_in(key, index), (count, 1), 0, count * size, "i4"
            )
            first = first if moving else first // size * size
            picks = first // steps * steps + (first + jnp.arange(size)[None]) % steps
            return [_samples(b)[picks] for b in blocks]

        shifts = _evaluate(statistic, draw, resamples) - _on_all(statistic, blocks)[None]
        error = _deviation(shifts) * math.sqrt(count / (count - 1) * resamples / (resamples - 1))
        dof = 1 / (1 / (count - 1) + 1 / (resamples - 1))
        return Estimate(0, error, bias=shifts.mean(0), dof=dof)

    return _resample(replicate, functools.partial(_on_all, statistic), series, block)


def _resample(
    replicate: _Replicate, whole: Statistic, series: tuple[Series, ...], block: Block
) -> Estimate:
    """The value uses every step; error and bias use whole blocks, and are scaled to all steps."""
    matching_blocks(series)
    arrays = [as_chains(one) for one in series]
    chains, steps = arrays[0].shape[:2]
    value = jnp.asarray(whole(arrays))
    inputs = estimate_blocks((jnp.concatenate([a.reshape(chains, steps, -1) for a in arrays], 2),))
    tau = jnp.nanmax(jnp.append(inputs.tau_int - 2 * inputs.tau_int_error, 0.5))

    def at_size(size: int) -> Estimate:
        size = whole_number("block", size, least=1, most=steps if chains > 1 else steps // 2)
        used = steps // size * size
        result = replicate([a[:, :used].reshape(-1, size, *a.shape[2:]) for a in arrays])
        error, bias = result.error * (used / steps) ** 0.5, result.bias * used / steps
        result = flag_short(
            replace(result, value=value, error=error, bias=bias, window=size), steps
        )
        # Blocks of B steps miss about this share of the variance, unless they are whole chains.
        deficit = (tau - 1 / (4 * tau)) / size * (1 - size / steps)
        result = flag(result, deficit > _TOLERATED_DEFICIT, Status.CORRELATED)
        result = inherit(result, inputs[None], ignore=(Status.CONSTANT, Status.HEAVY_TAILS))
        result = flag(result, error == 0, Status.CONSTANT)
        return flag(result, ~jnp.isfinite(value + error), Status.NOT_FINITE)

    if block is None:
        return at_size(_default_block(inputs, chains, steps))
    return stack([at_size(size) for size in block]) if np.ndim(block) else at_size(block)  # type: ignore[union-attr, arg-type]


def _default_block(inputs: Estimate, chains: int, steps: int) -> int:
    if is_traced(inputs):
        raise ValueError("give block a length under jit or vmap: choosing one needs the data")
    tau = np.nanmax(np.append(inputs.tau_int, 0.5))
    size = max(1, _TIMES_IN_A_BLOCK * (tau - 1 / (4 * tau)), chains * steps / _DEFAULT_BLOCKS)
    return max(1, steps // max(int(steps / size), 1 if chains > 1 else 2))


def _samples(blocks: Array) -> Array:
    return blocks.reshape(-1, *blocks.shape[2:])


def _on_all(statistic: Statistic, blocks: list[Array]) -> Array:
    return jnp.asarray(statistic(*map(_samples, blocks)), float)


def _evaluate(statistic: Statistic, choose: Callable[[Any], list[Array]], count: int) -> Array:
    try:
        return jax.lax.map(lambda index: _on_all(statistic, choose(index)), jnp.arange(count))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):  # written in NumPy or SciPy
        return jnp.asarray([_on_all(statistic, choose(index)) for index in range(count)])


def _deviation(shifts: Array) -> Array:
    """The standard deviation along the first axis, at any scale."""
    data = standardise((shifts[None],))
    return data.scale * data.deviations[0][0].std(0)


def _flag_rough(
    result: Estimate, shifts: Array, statistic: Statistic, blocks: list[Array]
) -> Estimate:
    """The jackknife takes the effects of blocks to add up. Try that on a quarter of them at once.

    For a median they do not, and the ratio found here is the factor by which its error is wrong.
    """
    count = len(shifts)
    if (deleted := count // 4) < 2:
        return result
    orders = np.random.default_rng(0).random((_TRIAL_DELETIONS, count)).argsort(1)
    kept = jnp.asarray(np.sort(orders[:, deleted:]))
    found = _evaluate(statistic, lambda i: [b[kept[i]] for b in blocks], _TRIAL_DELETIONS)
    added = shifts[orders[:, :deleted]].sum(1) * ((count - 1) / (count - deleted))
    ratio = _deviation(found) / _deviation(added)
    return flag(result, jnp.abs(jnp.log(ratio)) > _TOLERATED_ROUGHNESS, Status.NOT_SMOOTH)


def _from_jackknife(shifts: Array) -> Estimate:
    dof = len(shifts) - 1
    return Estimate(0, _deviation(shifts) * dof**0.5, bias=dof * shifts.mean(0), dof=dof)
