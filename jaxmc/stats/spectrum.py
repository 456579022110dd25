"""How many of a series' slowest cosine modes have the power of the very slowest.

Independent samples have one power in all their modes. Correlated ones have it up to about one mode
for each correlation time, and less beyond.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

_FALSE_ALARMS = 0.002  # for each of the two tests
_SAFETY_RUNGS = 3  # rungs are a factor √2 apart, and the power falls off as the frequency squared
_FEWEST_JUDGING_DOF = 4


def flat_modes(amplitudes: Array) -> tuple[Array, Array]:
    """For `(chains, modes, columns)`: the number of flat modes, and of independent columns.

    The power is followed along each principal axis, so that a slow mode shows even in a small
    difference of columns; and along all axes together, which shows a weak one that they share.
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
    shares = jnp.cumsum((along**2).sum(0), 0)[rungs - 1] / jnp.where(real, variances, 1)[None]
    dof = (chains * rungs - 1).astype(amplitudes.dtype)
    powers = jnp.where(real[None], shares / dof[:, None], 1)

    # How far the power of fewer modes, on the second axis, is from that of more, on the first.
    fewer = np.tri(len(rungs), k=-1, dtype=bool)
    noise = np.sqrt(2 * np.where(fewer, 1 / dof[None] - 1 / dof[:, None], 1))
    ratios = powers[None] / powers[:, None]
    directions = real.sum()
    mean_ratio = 1 + (ratios - 1).sum(-1) / directions
    # Wilson and Hilferty's cube root makes such ratios nearly normal.
    pooled = (3 * (jnp.cbrt(mean_ratio) - 1) / noise + noise / (3 * directions)) * directions**0.5
    single = 3 * (jnp.cbrt(ratios) - 1) / noise[..., None] + noise[..., None] / 3
    looks = 2 * max(len(rungs) // 2, 1)  # either sign; neighbouring rungs say much the same
    differs = jnp.abs(pooled) > -ndtri(_FALSE_ALARMS / looks)
    differs |= (jnp.abs(single) > -ndtri(_FALSE_ALARMS / looks / columns)).any(-1)

    # Above a rung that fails, those that pass do so by chance; unless the last of all passes.
    failed = (differs & fewer).any(1)
    rung = jnp.where(failed[-1], jnp.argmax(failed) - 1 - _SAFETY_RUNGS, len(rungs) - 1)
    return jnp.asarray(rungs, amplitudes.dtype)[jnp.maximum(rung, 0)], directions
