"""The theory of `X' = (a X + c) mod m`, in exact integers."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from jaxmc._checks import whole_number
from jaxmc.rng.modular import jump

__all__ = [
    "Cycle",
    "find_cycle",
    "hull_dobell",
    "marsaglia_bound",
    "period",
    "potency",
    "spectral_test",
]


def _primes(n: int) -> list[int]:
    found, trial = [], 2
    while trial * trial <= n:
        if n % trial == 0:
            found.append(trial)
            while n % trial == 0:
                n //= trial
        if (trial := trial + 1) > 2**22:
            raise ValueError("the modulus has a prime factor too large to find")
    return found + [n] * (n > 1)


def hull_dobell(a: int, c: int, m: int) -> list[str]:
    """Test whether every seed has the full period `m`.

    Args:
        a: The multiplier.
        c: The increment.
        m: The modulus.

    Returns:
        The conditions that fail, in words; none if it has.
    """
    failures = [f"c shares the factor {math.gcd(c, m)} with m"] * (math.gcd(c, m) > 1)
    failures += [f"{p} divides m but not a - 1" for p in _primes(m) if (a - 1) % p]
    return failures + ["4 divides m but not a - 1"] * (m % 4 == 0 and (a - 1) % 4 != 0)


def period(a: int, c: int, m: int, seed: int = 1) -> int:
    """The period of a linear congruential generator.

    Args:
        a: The multiplier.
        c: The increment.
        m: The modulus.
        seed: `X₀`.

    Returns:
        The length of the cycle that it runs into.
    """

    def ahead(x: int, steps: int) -> int:
        factor, shift = jump(a, c, m, steps)
        return (factor * x + shift) % m

    primes, x = _primes(m), ahead(seed, m.bit_length())  # past any tail
    length = m * math.prod(p - 1 for p in primes)
    for prime in {*primes, *(q for p in primes for q in _primes(p - 1))}:
        while length % prime == 0 and ahead(x, length // prime) == x:
            length //= prime
    return length


def potency(a: int, m: int) -> int | None:
    """How well the multiplier mixes. Below 5 is poor.

    Args:
        a: The multiplier.
        m: The modulus.

    Returns:
        The least `s` with `(a - 1)^s ≡ 0`, or None if there is none.
    """
    return next((s for s in range(1, m.bit_length() + 1) if pow(a - 1, s, m) == 0), None)


def marsaglia_bound(m: int, dimensions: int) -> float:
    """Marsaglia's bound on the parallel planes that hold all tuples.

    Args:
        m: The modulus.
        dimensions: Successive numbers in a tuple.

    Returns:
        `(dimensions! m)^(1 / dimensions)`.
    """
    return (math.factorial(dimensions) * m) ** (1 / dimensions)


def spectral_test(a: int, m: int, dimensions: int) -> int:
    """The spectral test: tuples lie on planes as much as `1 / nu` apart.

    Args:
        a: The multiplier.
        m: The modulus.
        dimensions: Successive numbers in a tuple.

    Returns:
        `nu²`, the least squared length of a non-zero integer vector with `Σ s(i) a^i ≡ 0 mod m`.
    """
    n = whole_number("dimensions", dimensions, least=2, most=8)
    basis = [
        [m if i == 0 else -pow(a, i, m), *(int(i == j) for j in range(1, n))] for i in range(n)
    ]
    mu, norms = _reduce(basis)
    best = norms[0]

    def search(level: int, chosen: dict[int, int], length: Fraction) -> None:
        nonlocal best
        if level < 0:
            best = length or best
            return
        centre = -sum((mu[i][level] * x for i, x in chosen.items()), Fraction(0))
        reach = math.isqrt(math.ceil((best - length) / norms[level])) + 1
        for x in range(math.floor(centre) - reach, math.ceil(centre) + reach + 1):
            if (longer := length + (x - centre) ** 2 * norms[level]) < best:
                search(level - 1, {**chosen, level: x}, longer)

    search(n - 1, {}, Fraction(0))
    return int(best)


def _reduce(basis: list[list[int]]) -> tuple[list[list[Fraction]], list[Fraction]]:
    """Lenstra, Lenstra and Lovász's reduction; returns the Gram-Schmidt coefficients and norms."""
    n, k = len(basis), 0
    mu, norms = [[Fraction(0)] * n for _ in basis], [Fraction(0)] * n

    def orthogonalise(i: int) -> None:
        for j in range(i + 1):
            product = Fraction(sum(x * y for x, y in zip(basis[i], basis[j], strict=True)))
            product -= sum(mu[i][h] * mu[j][h] * norms[h] for h in range(j))
            mu[i][j], norms[j] = (
                (Fraction(1), product) if j == i else (product / norms[j], norms[j])
            )

    while k < n:
        orthogonalise(k)
        for j in reversed(range(k)):
            if times := round(mu[k][j]):
                basis[k] = [x - times * y for x, y in zip(basis[k], basis[j], strict=True)]
                mu[k][: j + 1] = [mu[k][h] - times * mu[j][h] for h in range(j + 1)]
        if k and norms[k] < (Fraction(3, 4) - mu[k][k - 1] ** 2) * norms[k - 1]:
            basis[k - 1], basis[k], k = basis[k], basis[k - 1], k - 1
        else:
            k += 1
    return mu, norms


class Cycle(NamedTuple):
    """The end of an orbit.

    Attributes:
        tail: Steps before it enters its cycle.
        period: The length of the cycle.
    """

    tail: int
    period: int


def find_cycle(step: Callable[[Any], Any], start: Any, *, most_steps: int = 10**8) -> Cycle:
    """Where the orbit of `start` begins to repeat, in constant memory (Brent, 1980).

    Args:
        step: From a state to the next.
        start: The first state.
        most_steps: After so many, it gives up with an error.

    Returns:
        A `Cycle`.
    """
    marker, runner, length, power = start, step(start), 1, 1
    while marker != runner:
        if length == power:
            if power > most_steps:
                raise ValueError(f"no cycle within {most_steps} steps")
            marker, length, power = runner, 0, 2 * power
        runner, length = step(runner), length + 1
    marker, runner, tail = start, start, 0
    for _ in range(length):
        runner = step(runner)
    while marker != runner:
        marker, runner, tail = step(marker), step(runner), tail + 1
    return Cycle(tail, length)
