"""What counts as a seed, and its 64 bits."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import is_traced, whole_number
from jaxmc._uint64 import Uint64

Seed = int | np.integer | Array


def seed_bits(seed: Seed) -> Uint64:
    """The bits of an integer in [0, 2⁶⁴), or of a `jax.random` key, typed or raw."""
    if isinstance(seed, Array | np.ndarray) and seed.shape == (4,) and seed.dtype == np.uint32:
        is_unsafe = jax.default_prng_impl.value == "unsafe_rbg"
        seed = jax.random.wrap_key_data(seed, impl="unsafe_rbg" if is_unsafe else "rbg")
    if isinstance(seed, Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        if seed.ndim:
            raise ValueError(f"seed must be one key, not an array of shape {seed.shape}")
        words = jax.random.key_data(seed)
        if words.shape != (2,):
            words = jax.random.bits(seed, (2,), jnp.uint32)
        return Uint64(words[1], words[0])
    if isinstance(seed, Array | np.ndarray) and seed.shape == (2,) and seed.dtype == np.uint32:
        return Uint64(jnp.asarray(seed[1]), jnp.asarray(seed[0]))
    if isinstance(seed, Array) and is_traced(seed):
        if seed.ndim or not jnp.issubdtype(seed.dtype, jnp.integer):
            raise TypeError(f"seed must be one integer or key, not {seed.dtype}{list(seed.shape)}")
        high = seed >> 32 if seed.dtype.itemsize == 8 else jnp.zeros_like(seed)
        return Uint64(seed.astype(jnp.uint32), high.astype(jnp.uint32))
    return Uint64.of(whole_number("seed", seed, least=0, most=2**64 - 1))


def seed_integer(seed: Seed, *, below: int) -> int:
    """For a generator whose state is the seed. A key is folded into range; an integer must fit."""
    if is_traced(seed):
        raise TypeError("this generator's seed must be known: make it outside jit, and split it")
    if isinstance(seed, int | np.integer):
        return whole_number("seed", seed, least=0, most=below - 1)
    return int(seed_bits(seed).to_numpy()) % below
