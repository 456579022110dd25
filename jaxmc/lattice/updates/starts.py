"""The starts of a lattice that have a name."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc.lattice.contract.hints import HasDisorder, hints_of
from jaxmc.lattice.contract.inheritance import is_users
from jaxmc.lattice.contract.model import Model
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng import Generator, Philox

STARTS = ("hot", "cold", "up")
_CANDIDATES = 64


def is_ordered(start: PyTree) -> bool:
    return start is None or (isinstance(start, str) and start != "hot")


def named_start(model: Model, rng: Generator, name: str) -> tuple[PyTree, Generator]:
    if name != "up" or isinstance(model, HasDisorder):  # whose cold spins are all up
        return model.start(rng, name == "hot")
    own = None if is_users(model, "start") else hints_of(model).pointing_up()
    return _highest_cold_start(model) if own is None else own, rng


def _highest_cold_start(model: Model) -> PyTree:
    """Of some that are the same for all chains and seeds, the one with the largest sum."""

    def total(rng: Generator) -> Array:
        leaves = jax.tree.leaves(model.start(rng, False)[0])
        return jnp.stack([jnp.real(leaf).sum(dtype=float) for leaf in leaves]).sum()

    rngs = Philox(0).split(_CANDIDATES)
    best = jax.lax.map(total, rngs).argmax()
    return model.start(jax.tree.map(lambda leaf: leaf[best], rngs), False)[0]
