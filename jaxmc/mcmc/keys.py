"""`jax.random` keys inside a state, in a form that NumPy and run files can hold."""

from typing import Any

import equinox as eqx
import jax
from jax import Array

from jaxmc.mcmc.kernel import PyTree


class _BareKey(eqx.Module):
    words: Array
    impl: Any = eqx.field(static=True)


def without_keys(tree: PyTree) -> PyTree:
    def bare(leaf: Any) -> Any:
        if isinstance(leaf, Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            return _BareKey(jax.random.key_data(leaf), jax.random.key_impl(leaf))
        return leaf

    return jax.tree.map(bare, tree)


def with_keys(tree: PyTree) -> PyTree:
    def is_bare(node: Any) -> bool:
        return isinstance(node, _BareKey)

    def typed(node: Any) -> Any:
        return jax.random.wrap_key_data(node.words, impl=node.impl) if is_bare(node) else node

    return jax.tree.map(typed, tree, is_leaf=is_bare)
