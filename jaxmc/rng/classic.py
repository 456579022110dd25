"""Early devices: the middle square, the shuffle, and debiasing."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmc._checks import whole_number
from jaxmc._saving import Saved
from jaxmc._uint64 import Uint64
from jaxmc._xla import mulhi
from jaxmc.rng.generator import Generator, HasShare
from jaxmc.rng.philox import Philox
from jaxmc.rng.seeds import Seed, seed_integer
from jaxmc.rng.sequential import Modular, Sequential


class MiddleSquare(Modular, Saved):
    """Von Neumann's: the middle `digits` decimal digits of the square. Every seed soon cycles.

    Args:
        seed: The first number.
        digits: How many it keeps.
    """

    _x: Array
    m: int = eqx.field(static=True)

    def __init__(self, seed: Seed, *, digits: int = 8) -> None:
        if whole_number("digits", digits, least=2, most=8) % 2:
            raise ValueError(f"digits must be even, not {digits}")
        self.m = 10**digits
        start = seed_integer(seed, below=self.m)
        if start**2 // 10 ** (digits // 2) % self.m in (0, start):
            raise ValueError(f"seed {start} is degenerate: take one with all {digits} digits")
        self._x = jnp.asarray(np.uint32(start))

    def saved_arguments(self) -> dict[str, Any]:
        return {"seed": self.m // 3 + 1, "digits": len(str(self.m)) - 1}

    def split(self, n: int) -> Self:
        words = jax.vmap(lambda rng: rng.bits()[0])(Philox(self._x).split(n))
        return eqx.tree_at(lambda g: g._x, self, words % self.m)

    def weakness(self) -> str:
        return "the middle square soon falls into a short cycle"

    def _raw(self, n: int) -> tuple[Uint64, Self]:
        half = round(self.m**0.5)

        def square(x: Array, _: None) -> tuple[Array, Array]:
            high, low = jnp.divmod(x, half)
            x = (high * high % half * half + 2 * high * low + low * low // half) % self.m
            return x, x

        last, drawn = lax.scan(square, self._x, length=n)
        return Uint64(drawn, jnp.zeros_like(drawn)), eqx.tree_at(lambda g: g._x, self, last)


class Shuffled(Sequential, HasShare, Saved):
    """Bays and Durham's shuffle: each word picks the next from a table that `source` refills.

    Args:
        source: Any generator.
        size: Of the table.
    """

    source: Generator
    _table: Array
    _last: Array

    def __init__(self, source: Generator, *, size: int = 32) -> None:
        words, self.source = source.bits(whole_number("size", size, least=2) + 1)
        self._table, self._last = words[:-1], words[-1]

    def saved_arguments(self) -> dict[str, Any]:
        return {"size": len(self._table)}

    def split(self, n: int) -> Self:
        return jax.vmap(lambda source: type(self)(source, size=len(self._table)))(
            self.source.split(n)
        )

    def share_spent(self) -> ArrayLike:
        return self.source.share_spent() if isinstance(self.source, HasShare) else 0.0

    def weakness(self) -> str | None:
        return self.source.weakness() and "a shuffle hides only some faults of its weak source"

    def _words(self, n: int) -> tuple[Array, Self]:
        def exchange(carry: tuple[Array, Array], word: Array) -> tuple[tuple[Array, Array], Array]:
            table, last = carry
            slot = mulhi(last, np.uint32(len(table)))
            return (table.at[slot].set(word), table[slot]), table[slot]

        fresh, source = self.source.bits(n)
        carry, drawn = lax.scan(exchange, (self._table, self._last), fresh)
        return drawn, eqx.tree_at(lambda g: (g.source, g._table, g._last), self, (source, *carry))


def debias(bits: ArrayLike) -> tuple[Array, Array]:
    """Von Neumann's fair bits from independent unfair ones: the first of each unequal pair.

    Args:
        bits: A vector of zeros and ones.

    Returns:
        The fair bits, padded with zeros to half the input's length, and how many there are.
    """
    flat = jnp.ravel(jnp.asarray(bits))
    first, second = flat[: len(flat) // 2 * 2].reshape(-1, 2).T
    (kept,) = jnp.nonzero(first != second, size=len(first), fill_value=len(first))
    return first.at[kept].get(mode="fill", fill_value=0), (first != second).sum()
