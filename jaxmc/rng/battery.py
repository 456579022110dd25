"""Empirical tests of a generator, on the device. Each gives a p-value."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc, gammaincc

from jaxmc._checks import whole_number
from jaxmc.rng.generator import Generator

_BIRTHDAYS, _LAGS, _LAG_SAMPLES, _STREAMS = 4096, 256, 2**13, 32


def run_battery(rng: Generator, samples: int = 2**20) -> dict[str, Array]:
    """Test a generator.

    Args:
        rng: The generator to test.
        samples: How many of its numbers each test takes.

    Returns:
        The p-value of each test, by name. For a good generator they are uniform.
    """
    return _battery(rng, whole_number("samples", samples, least=2**16, most=2**24))


@eqx.filter_jit
def _battery(rng: Generator, samples: int) -> dict[str, Array]:
    streams = rng.split(_STREAMS)
    u, rng = rng.uniform(samples, jnp.float32)
    words, rng = rng.bits(samples)
    return {
        "moments": _moments(u),
        "equidistribution": _tuples(u, 1),
        "serial pairs": _tuples(u, 2),
        "serial triples": _tuples(u, 3),
        "runs": _runs(u),
        "birthday spacings": _birthday_spacings(words),
        "low bits": _tuples(((words & 15) + 0.5) / 16, 2, 16),
        "three-point lags": _three_point(u),
        "streams": _streams(streams, samples // _STREAMS),
    }


def _chi2(statistic: Array, dof: int) -> Array:
    return gammaincc(dof / 2, statistic / 2)


def _moments(u: Array) -> Array:
    """The first four, as Legendre polynomials, which are independent."""
    x = 2 * u - 1
    polynomials = x, (3 * x**2 - 1) / 2, (5 * x**3 - 3 * x) / 2, (35 * x**4 - 30 * x**2 + 3) / 8
    terms = ((2 * k + 1) * p.sum() ** 2 for k, p in enumerate(polynomials, 1))
    return _chi2(functools.reduce(jnp.add, terms) / len(u), 4)


def _tuples(u: Array, length: int, bins: int | None = None) -> Array:
    count = len(u) // length
    bins = bins or min(int((count / 10) ** (1 / length)), round(2 ** (15 / length)), 1024)
    digits = jnp.minimum((u[: count * length] * bins).astype(jnp.int32), bins - 1).reshape(
        count, -1
    )
    cells = bins**length
    found = jnp.bincount((digits * bins ** np.arange(length)[None]).sum(1), length=cells)
    return _chi2(((found - count / cells) ** 2).sum() * (cells / count), cells - 1)


def _runs(u: Array) -> Array:
    """The number of runs up and down."""
    n, rising = len(u), u[1:] > u[:-1]
    excess = 1 + (rising[1:] != rising[:-1]).sum() - (2 * n - 1) / 3
    return _chi2(excess**2 / ((16 * n - 29) / 90), 1)


def _birthday_spacings(words: Array) -> Array:
    """Among 4096 birthdays in a year of 2³² days, repeated spacings are Poisson with mean 4."""
    years = words[: len(words) // _BIRTHDAYS * _BIRTHDAYS].reshape(-1, _BIRTHDAYS)[:256]
    spacings = jnp.sort(jnp.diff(jnp.sort(years, 1), axis=1), 1)
    repeats, mean = (spacings[:, 1:] == spacings[:, :-1]).sum(), 4 * len(years)
    return _chi2((repeats - mean) ** 2 / mean, 1)


def _three_point(u: Array) -> Array:
    """The strongest `<s(n) s(n + j) s(n + k)>` of the leading bits, for all `j < k <= 256`."""
    signs = jnp.where(u < 0.5, -1.0, 1.0)
    later = signs[np.add.outer(np.arange(_LAG_SAMPLES), np.arange(1, _LAGS + 1))]
    sums = jnp.matmul(later.T * signs[None, :_LAG_SAMPLES], later, precision="highest")
    each = erfc(jnp.abs(jnp.triu(sums, 1)).max() / (2 * _LAG_SAMPLES) ** 0.5)
    return -jnp.expm1(_LAGS * (_LAGS - 1) / 2 * jnp.log1p(-each))


def _streams(streams: Generator, length: int) -> Array:
    x = jax.vmap(lambda rng: rng.uniform(length, jnp.float32)[0])(streams) - 0.5
    correlations = jnp.triu(jnp.matmul(x, x.T, precision="highest"), 1) * 12
    return _chi2((correlations**2).sum() / length, _STREAMS * (_STREAMS - 1) // 2)
