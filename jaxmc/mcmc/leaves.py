"""The leaves of a state: chosen together, and with names and no keys, as run files hold them."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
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


def where(condition: Array, new: PyTree, old: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)


def digest_of_arrays(tree: PyTree) -> str:
    """They are all that is known of a user's code."""
    arrays = jax.tree.leaves(eqx.filter(without_keys(tree), eqx.is_array))
    return hashlib.sha256(b"".join(np.asarray(x).tobytes() for x in arrays)).hexdigest()[:16]


def as_record(tree: PyTree, default: str) -> dict[str, Array]:
    """Its leaves by their paths. These begin with `default`, unless the tree has names itself."""
    prefix = [] if isinstance(tree, Mapping) or hasattr(tree, "_fields") else [default]
    record: dict[str, Array] = {}
    for path, leaf in jax.tree.leaves_with_path(without_keys(tree)):
        if (name := ".".join(prefix + _words(path))) in record:
            raise ValueError(f"two values would both be recorded as {name!r}: rename one")
        record[name] = jnp.asarray(leaf)
    return record


def named_leaves(
    tree: PyTree, root: str, is_leaf: Callable[[Any], bool] | None = None
) -> dict[str, Any]:
    """In the tree's order, under names such as `state.spins.0` that no order changes."""
    found: dict[str, Any] = {}
    for path, leaf in jax.tree.leaves_with_path(tree, is_leaf):
        name = ".".join([root, *(word.lstrip("_") for word in _words(path))])
        while name in found:
            name += "_"
        found[name] = leaf
    return found


def _words(path: tuple[Any, ...]) -> list[str]:
    return [jax.tree_util.keystr((key,), simple=True) for key in path]
