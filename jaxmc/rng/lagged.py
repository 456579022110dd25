"""Lagged Fibonacci generators."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmc._checks import one_of, whole_number
from jaxmc._saving import Saved
from jaxmc.rng.generator import refuse_batch
from jaxmc.rng.philox import Philox
from jaxmc.rng.seeds import Seed
from jaxmc.rng.sequential import Sequential

_OPERATIONS = {"add": lax.add, "xor": lax.bitwise_xor}


class LaggedFibonacci(Sequential, Saved):
    """`X(n) = X(n - short) op X(n - long)` on 32-bit words, `short` of them at a time.

    Philox fills the first `long` words, also those of each child, so children are apart only as far
    as the period makes likely.

    Args:
        seed: An integer below 2⁶⁴, or a `jax.random` key.
        short: The shorter lag.
        long: The longer lag.
        operation: "add" or "xor".
    """

    _recent: Array
    short: int = eqx.field(static=True)
    operation: str = eqx.field(static=True)

    def __init__(self, seed: Seed, *, short: int, long: int, operation: str) -> None:
        self.short = whole_number("short", short, least=1)
        self._recent = _filled(Philox(seed), whole_number("long", long, least=short + 1))
        self.operation = one_of("operation", operation, _OPERATIONS)

    def saved_arguments(self) -> dict[str, Any]:
        return {"seed": 1, "long": len(self._recent)}

    def split(self, n: int) -> Self:
        children = jax.vmap(lambda rng: _filled(rng, len(self._recent)))(
            Philox(self._recent[-2:]).split(n)
        )
        return eqx.tree_at(lambda g: g._recent, self, children)

    def weakness(self) -> str:
        return "each number of a lagged Fibonacci generator is tied to two earlier ones"

    def _words(self, n: int) -> tuple[Array, Self]:
        refuse_batch(self._recent[..., 0])
        long, size = len(self._recent), min(n, self.short)

        def extend(words: Array, _: None) -> tuple[Array, Array]:
            new = _OPERATIONS[self.operation](words[:size], words[long - self.short :][:size])
            return jnp.concatenate([words[size:], new]), new

        drawn = lax.scan(extend, self._recent, length=-(-n // size))[1].ravel()[:n]
        return drawn, eqx.tree_at(
            lambda g: g._recent, self, jnp.concatenate([self._recent, drawn])[-long:]
        )


def _filled(rng: Philox, long: int) -> Array:
    words, _ = rng.bits(long)
    return words.at[0].set(words[0] | 1)  # an odd word gives addition its full period
