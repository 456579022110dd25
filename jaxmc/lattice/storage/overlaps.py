"""Sums over the products `q = s s'` of the spins of two replicas."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmc.lattice.algebra.vectors import add, dot
from jaxmc.lattice.contract.hints import HasOverlap
from jaxmc.lattice.contract.model import Model, graph_of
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
    assert isinstance(model, HasOverlap)
    if isinstance(storage, PackedSpins) and model.overlaps_as_signs():
        return state.spins
    return model.overlap_vectors(position_in(model, storage, state))


def products(model: Model, storage: Storage, first: PyTree, second: PyTree) -> Products:
    if isinstance(storage, PackedSpins) and isinstance(first, tuple):
        words = Words(tuple(map(jnp.bitwise_xor, first, second)), ((),) * len(first))
        return Products(*storage.totals(words, None), storage.values(words))
    each = dot(first, second)
    dtype = jnp.promote_types(each.dtype, jnp.int32)
    ends = graph_of(model).ends(each)
    links = (jnp.where(joins, a * b, 0).sum(dtype=dtype) for a, b, joins in ends)
    return Products(each.sum(dtype=dtype), add(links), each)
