"""Linear congruential generators, and PCG32 on top of one."""

import math
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

import jaxmc.rng.modular as modular
import jaxmc.rng.theory as theory
from jaxmc._checks import whole_number
from jaxmc._saving import Saved
from jaxmc._uint64 import Uint64
from jaxmc.rng.generator import Generator, HasShare, Shape, refuse_batch
from jaxmc.rng.seeds import Seed, seed_integer
from jaxmc.rng.sequential import Modular


class LCG(Modular, HasShare, Saved):
    """`X' = (a X + c) mod m` from `X₀ = seed`, for `m` up to 2³², or a power of two up to 2⁶⁴.

    A block of draws is computed in parallel by jumping ahead, and equals the serial sequence.
    `split` gives each child a stretch of the period of its own, placed by the golden ratio: evenly
    spaced stretches would be copies of each other. The children of a child depend on `n`.

    Args:
        seed: `X₀`.
        a: The multiplier.
        c: The increment.
        m: The modulus.

    >>> LCG(1, a=16807, c=0, m=2**31 - 1).skip(9999).raw(1)[0].item()
    1043618065
    """

    _x: Uint64
    _used: Uint64
    a: int = eqx.field(static=True)
    c: int = eqx.field(static=True)
    m: int = eqx.field(static=True)
    _span: int = eqx.field(static=True)
    """How many draws are this generator's own."""

    def __init__(self, seed: Seed, *, a: int, c: int, m: int) -> None:
        self.m = m = whole_number("m", m, least=2, most=2**64)
        if m > 2**32 and not modular.is_power_of_two(m):
            raise ValueError(f"a modulus above 2^32 must be a power of two, not {m}")
        self.a = whole_number("a", a, least=1, most=m - 1)
        self.c = whole_number("c", c, least=0, most=m - 1)
        start = seed_integer(seed, below=m)
        self._span = theory.period(self.a, self.c, m, start)
        if self._span == 1 or self._span * 2**10 < theory.period(self.a, self.c, m, 1):
            raise ValueError(f"seed {start} is degenerate: its period is only {self._span}; try 1")
        self._x, self._used = Uint64.of(start), Uint64.of(0)

    def saved_arguments(self) -> dict[str, Any]:
        return {"seed": int(self._x.to_numpy())}  # the period depends on it

    def skip(self, steps: int) -> Self:
        """Jump ahead, in O(log steps).

        Args:
            steps: How many integers to pass over.

        Returns:
            The generator there.
        """
        steps = whole_number("steps", steps, least=0, most=2**128)
        a, c = map(Uint64.of, modular.jump(self.a, self.c, self.m, steps))
        return eqx.tree_at(lambda g: g._x, self, modular.affine(a, self._x, c, self.m))

    def split(self, n: int) -> Self:
        refuse_batch(self._x.low)
        n = whole_number("n", n, least=1, most=2**24)
        stride = (math.isqrt(5 * self._span**2) - self._span) // 2 | 1
        starts = [(index + 1) * stride % self._span for index in range(n)]
        span = int(min(np.diff(np.array(sorted([0, *starts, self._span]), object))))
        if not span:
            raise ValueError(f"{self._span} draws are too few to split into {n} streams")
        jumps = np.array([modular.jump(self.a, self.c, self.m, k) for k in starts], np.uint64)
        a, c = map(Uint64.from_numpy, jumps.T)
        children = object.__new__(type(self))
        x = modular.affine(a, self._x, c, self.m)
        vars(children).update(vars(self), _x=x, _used=Uint64.of(0, (n,)), _span=span)
        return children

    def share_spent(self) -> Array:
        return (self._used.high * 2.0**32 + self._used.low) / float(self._span)

    def weakness(self) -> str | None:
        return "a linear congruential generator's tuples lie on a lattice"

    def _raw(self, n: int) -> tuple[Uint64, Self]:
        refuse_batch(self._x.low)
        a, c = modular.first_jumps(self.a, self.c, self.m, n)
        rng = eqx.tree_at(lambda g: g._used, self.skip(n), self._used.plus(n))
        return modular.affine(a, self._x, c, self.m), rng


class PCG32(LCG):
    """O'Neill's PCG-XSH-RR, seeded as her reference code does with `seed` and `stream`.

    Args:
        seed: An integer below 2⁶⁴, or a `jax.random` key.
        stream: Which of its sequences.
    """

    def __init__(self, seed: Seed, *, stream: int = 54) -> None:
        c = 2 * whole_number("stream", stream, least=0, most=2**63 - 1) + 1
        super().__init__(
            (c + seed_integer(seed, below=2**64)) % 2**64, a=6364136223846793005, c=c, m=2**64
        )

    def saved_arguments(self) -> dict[str, Any]:
        return {"seed": 1, "stream": self.c >> 1}

    def _uniform_planes(
        self, count: int, shape: Shape = (), dtype: DTypeLike = float
    ) -> tuple[tuple[Array, ...], Self]:
        return Generator._uniform_planes(self, count, shape, dtype)

    def weakness(self) -> None:
        return None

    def _words(self, n: int) -> tuple[Array, Self]:
        x, rng = self._raw(n)
        mixed = jax.tree.map(jnp.bitwise_xor, x, x.shifted_right(18)).shifted_right(27).low
        turn = x.high >> 27
        return mixed >> turn | mixed << (-turn & 31), rng
