"""The rectangular windows of Madras and Sokal (1988) and of Wolff (2004)."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxmc.stats.series import Blocks, count
from jaxmc.stats.window import Window

_SOKAL_TIMES = 6.0
_WOLFF_S = 1.5


def _sokal_stops(lags: Array, taus: Array, n: float) -> Array:
    return lags >= _SOKAL_TIMES * taus


def _wolff_stops(lags: Array, taus: Array, n: float) -> Array:
    """Where the truncation error `exp(-W / tau)` falls more slowly than the noise grows."""
    decay = _WOLFF_S / jnp.log1p(1 / jnp.maximum(taus - 0.5, 1e-6))
    return (taus <= 0.5) | (jnp.exp(-lags / decay) < decay / jnp.sqrt(lags * n))


CLASSIC: dict[str, Callable[[Array, Array, float], Array]] = {
    "sokal": _sokal_stops,
    "wolff": _wolff_stops,
}


def classic_window(products: Array, blocks: Blocks, rule: str) -> Window:
    n, steps = float(count(blocks)), len(products)
    lags = jnp.arange(steps, dtype=products.dtype)
    totals = 2 * jnp.cumsum(products) - products[0]
    stops = CLASSIC[rule](lags, totals / (2 * products[0]), n) & (lags > 0)
    lag = jnp.argmax(stops.at[-1].set(True))
    weight = (2 * lags[lag] + 1) - lags[lag] * (lags[lag] + 1) / steps
    total = jnp.maximum(totals[lag] * (1 + weight / n), products[0] / steps / 4)
    return Window(total, lags[lag], jnp.maximum(n / weight - 1, 0.5))
