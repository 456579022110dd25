"""The rectangular windows of Madras and Sokal (1988) and of Wolff (2004)."""

from collections.abc import Callable

from jax import Array

from jaxmc._checks import array_module
from jaxmc.stats.means.window import Window
from jaxmc.stats.series import Blocks, count

_SOKAL_TIMES = 6.0
_WOLFF_S = 1.5


def _sokal_stops(lags: Array, taus: Array, n: float) -> Array:
    return lags >= _SOKAL_TIMES * taus


def _wolff_stops(lags: Array, taus: Array, n: float) -> Array:
    """Where the truncation error `exp(-W / tau)` falls more slowly than the noise grows."""
    xp = array_module(taus)
    decay = _WOLFF_S / xp.log1p(1 / xp.maximum(taus - 0.5, 1e-6))
    return (taus <= 0.5) | (xp.exp(-lags / decay) < decay / xp.sqrt(lags * n))


CLASSIC: dict[str, Callable[[Array, Array, float], Array]] = {
    "sokal": _sokal_stops,
    "wolff": _wolff_stops,
}


def classic_window(products: Array, blocks: Blocks, rule: str) -> Window:
    xp = array_module(products)
    n, steps = float(count(blocks)), len(products)
    lags = xp.arange(steps, dtype=products.dtype)
    totals = 2 * xp.cumsum(products) - products[0]
    stops = CLASSIC[rule](lags, totals / (2 * products[0]), n) & (lags > 0)
    lag = xp.argmax(stops | (xp.arange(steps) == steps - 1))
    weight = (2 * lags[lag] + 1) - lags[lag] * (lags[lag] + 1) / steps
    total = xp.maximum(totals[lag] * (1 + weight / n), products[0] / steps / 4)
    return Window(total, lags[lag], xp.maximum(n / weight - 1, 0.5))
