"""How many of a series' slowest cosine modes have the power of the very slowest.

Independent samples have one power in all their modes. Correlated ones have it up to about one mode
for each correlation time, and less beyond.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

_FALSE_ALARMS = 0.002  # for each of the two tests
_SAFETY_RUNGS = 3  # rungs are a factor √2 apart, and the power falls off as the frequency squared
_FEWEST_JUDGING_DOF = 4


def flat_modes(amplitudes: Array, in_columns: Array) -> tuple[Array, Array]:
    """For `(chains, modes, columns)`: the number of flat modes, and of independent columns.

    The power is followed along each principal axis, so that a slow mode shows even in a small
    difference of columns; and along all axes together, which shows a weak one that they share.
    `in_columns` modes are known to be flat in each column by itself.
    """
    chains, steps, columns = amplitudes.shape
    rungs = np.unique(np.round(steps / 2 ** (np.arange(2 * np.log2(steps) + 1) / 2))).astype(int)
    rungs = rungs[chains * rungs > _FEWEST_JUDGING_DOF]
    if len(rungs) < 2:
        return jnp.asarray(steps if steps == 1 else 1, amplitudes.dtype), jnp.asarray(0)

    norms = jnp.sqrt((amplitudes**2).sum((0, 1), keepdims=True))
    rows = jnp.nan_to_num(amplitudes / norms).reshape(-1, columns)
    variances, axes = jnp.linalg.eigh(jnp.matmul(rows.T, rows, precision="highest"))
    real = variances > 1e-6 * variances[-1]
    along = jnp.matmul(rows, axes, precision="highest").reshape(amplitudes.shape)
    powers = jnp.cumsum((along**2).sum(0), 0)[rungs - 1]

    # The share that fewer modes, on the second axis, have in the power of more, on the first.
    fewer = np.tri(len(rungs), k=-1, dtype=bool)
    dof = (chains * rungs - 1).astype(amplitudes.dtype)
    low, high = dof[None], np.where(fewer, dof[:, None] - dof[None], 1)
    shares, directions = jnp.where(real[None, None], powers[None] / powers[:, None], 0), real.sum()
    pooled = _surprise(shares.sum(-1) / directions, low * directions, high * directions)
    single = jnp.where(real[None, None], _surprise(shares, low[..., None], high[..., None]), 0)
    level = _FALSE_ALARMS / len(rungs)  # either sign, but neighbouring rungs say much the same

    def last_flat(differs: Array, safety: Array | int) -> Array:
        # Above a rung that fails, those that pass do so by chance; unless the last of all passes.
        failed = (differs & fewer).any(1)
        return jnp.where(failed[-1], jnp.argmax(failed) - 1 - safety, len(rungs) - 1)

    # Four times the directions show half the deficit, and so need one rung less of safety.
    sharper = jnp.minimum(jnp.log2(jnp.maximum(directions, 1)) // 2, 2).astype(jnp.int32)

    def limit(sign: int) -> Array:
        rung = jnp.minimum(
            last_flat(sign * pooled > -ndtri(level), _SAFETY_RUNGS - sharper),
            last_flat((sign * single > -ndtri(level / columns)).any(-1), _SAFETY_RUNGS),
        )
        return jnp.asarray(rungs, amplitudes.dtype)[jnp.maximum(rung, 0)]

    # Power that rises can only make an error too large, and in a difference it may never be flat.
    return jnp.minimum(limit(1), jnp.fmax(limit(-1), in_columns)), directions


def _surprise(share: Array, low: Any, high: Any) -> Array:
    """How many deviations the share of `low` in `low + high` modes is above a flat spectrum's.

    This is Paulson's normal form of Fisher's F.
    """
    own, rest = jnp.cbrt(share / low), jnp.cbrt((1 - share) / high)
    own_variance, rest_variance = 2 / (9 * low), 2 / (9 * high)
    gap = (1 - rest_variance) * own - (1 - own_variance) * rest
    return gap / jnp.sqrt(rest_variance * own**2 + own_variance * rest**2)
