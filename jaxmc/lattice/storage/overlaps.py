"""Sums over the products `q = s s'` of the spins of two replicas."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmc.lattice.algebra.vectors import add
from jaxmc.lattice.contract.hints import HasSigns
from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.storage.measuring import Storage, position_in
from jaxmc.lattice.storage.packed import PackedSpins, Words
from jaxmc.mcmc.kernel import PyTree


class Products(NamedTuple):
    total: Array
    """`Σ q` over sites."""
    links: Array
    """`Σ q q'` over bonds between different sites."""
    each: Array
    """`q` at each flat site. Packed spins pay for it only if it is used."""


def spins_in(model: Model, storage: Storage, state: PyTree) -> PyTree:
    """As `products` takes them."""
    if isinstance(storage, PackedSpins):
        return state.spins
    assert isinstance(model, HasSigns)
    return model.signs_of(position_in(model, storage, state)).ravel()


def products(model: Model, storage: Storage, first: PyTree, second: PyTree) -> Products:
    if isinstance(storage, PackedSpins):
        words = Words(tuple(map(jnp.bitwise_xor, first, second)), ((),) * len(first))
        return Products(*storage.totals(words, None), storage.values(words))
    each = first * second
    links = (
        jnp.where(joins, a * b, 0).sum(dtype=jnp.int32) for a, b, joins in model.lattice.ends(each)
    )
    return Products(each.sum(dtype=jnp.int32), add(links), each)
