"""The few numbers of each chain that an estimate needs, taken while it is in the cache."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxmc._checks import array_module
from jaxmc.stats.means.autocovariance import lag_products
from jaxmc.stats.series import Blocks, frozen, over_chains, standardise

_PIECE = 256
_MOST_STRETCHES, _STRETCHES_IN_ALL = 64, 4096


class Summary(NamedTuple):
    """Chains are the first axis of every field."""

    steps: Array
    half_means: Array
    half_variances: Array
    quarters: Array
    """Their means."""
    stretches: Array
    """The means of equal stretches: many for a few chains, down to one for thousands."""
    early_minus_late: Array
    """The mean up to each of `early_ends`, less the mean of the rest."""
    along_ramp: Array
    """The dot product with a straight line of zero mean and unit variance."""
    changes: Array
    """How often the value changes in the second half."""
    fourth_powers: Array


class Digest(NamedTuple):
    """Of one column. `products` and `summary` are of its deviations, in units of `scale`."""

    mean: Array
    scale: Array
    constant: Array
    finite: Array
    products: Array
    summary: Summary


def digest(blocks: Blocks) -> Digest:
    """In NumPy or in JAX, whichever holds the blocks."""
    data = standardise(blocks)
    fixed = frozen(data)
    products = lag_products(fixed.blocks, fixed.deviations_of)
    summary = summarise(fixed.blocks, fixed.deviations_of)
    return Digest(data.mean, data.scale, data.constant, data.finite, products, summary)


def early_ends(blocks: Blocks) -> np.ndarray:
    """1/2, 1/4, … of the shortest chain, down to one step, in rising order."""
    steps = min(block.shape[1] for block in blocks)
    return np.array([steps >> k for k in range(steps.bit_length() - 1, 0, -1)] or [1])


def summarise(
    blocks: Blocks, deviate: Callable[[Array], Array] = lambda x: x, chains: int | None = None
) -> Summary:
    """`chains` is their number in all, if `blocks` are only some."""
    ends = early_ends(blocks)
    most = np.clip(_STRETCHES_IN_ALL // (chains or sum(map(len, blocks))), 1, _MOST_STRETCHES)
    stretches = min(int(most), *(block.shape[1] for block in blocks))
    return over_chains(lambda some: _summarise(deviate(some), ends, stretches), blocks)


def _summarise(chains: Array, ends: np.ndarray, stretches: int) -> Summary:
    xp, (number, steps) = array_module(chains), chains.shape
    half, corners = max(steps // 2, 1), np.linspace(0, steps, 5).astype(int)
    # Centred, partial sums stay small and keep their digits.
    mean = chains.mean(1, keepdims=True)
    centred = chains - mean
    cuts = np.unique([*corners, *ends, half, steps - half])
    sums = _sums_before(centred, cuts)

    def means(begin: np.ndarray, end: np.ndarray) -> Array:
        gained = sums[:, np.searchsorted(cuts, end)] - sums[:, np.searchsorted(cuts, begin)]
        return gained / np.maximum(end - begin, 1).astype("f4")[None]

    ramp = (xp.arange(steps, dtype=chains.dtype) - (steps - 1) / 2) * (12**0.5 / steps)
    halves = means(np.array([0, steps - half]), np.array([half, steps]))
    squares = xp.stack([(x**2).sum(1) for x in (centred[:, :half], centred[:, -half:])], 1)
    late = chains[:, -half:]
    return Summary(
        steps=xp.full(number, steps, xp.float32),
        half_means=mean + halves,
        half_variances=xp.maximum(squares - half * halves**2, 0) / max(half - 1, 1),
        quarters=mean + means(corners[:-1], corners[1:]),
        stretches=chains[:, : steps - steps % stretches].reshape(number, stretches, -1).mean(2),
        early_minus_late=means(0 * ends, ends) - means(ends, 0 * ends + steps),
        along_ramp=(centred * ramp[None]).sum(1),
        changes=(late[:, 1:] != late[:, :-1]).sum(1, dtype=xp.float32),
        fourth_powers=((chains**2) ** 2).sum(1),
    )


def _sums_before(values: Array, cuts: np.ndarray) -> Array:
    """`values[:, :cut].sum(1)` for each cut."""
    xp, (number, steps) = array_module(values), values.shape
    if xp is np:
        parts = [values[:, a:b].sum(1) for a, b in itertools.pairwise([0, *cuts])]
        return xp.cumsum(np.stack(parts, 1), 1)
    # Whole pieces and a rest: a running sum is slow, and a sum for each cut slow to compile.
    pieces = values[:, : steps - steps % _PIECE].reshape(number, -1, _PIECE).sum(2)
    running = xp.pad(xp.cumsum(pieces, 1), ((0, 0), (1, 0)))
    rest = (cuts // _PIECE * _PIECE)[:, None] + np.arange(_PIECE)
    taken = values[:, np.minimum(rest, steps - 1)]
    return running[:, cuts // _PIECE] + xp.where((rest < cuts[:, None])[None], taken, 0).sum(2)
