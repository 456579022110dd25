"""Trees as groups of named arrays, and back. No order of fields or leaves counts."""

import collections
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxmc import compat
from jaxmc._uint64 import Uint64
from jaxmc.engine.chunk import Chain
from jaxmc.engine.records import Arrays, Sums
from jaxmc.mcmc import Info
from jaxmc.mcmc.kernel import Faults, PyTree
from jaxmc.mcmc.leaves import named_leaves

COUNTS = Info._fields + Faults._fields


def of_tree(tree: PyTree, root: str) -> Arrays:
    return {k: np.asarray(x) for k, x in named_leaves(tree, root).items() if eqx.is_array(x)}


def under(root: str, group: Mapping[str, Any]) -> dict[str, Any]:
    return {name: x for name, x in group.items() if name.partition(".")[0] == root}


def named(header: Any, group: Mapping[str, Any], root: str, like: PyTree) -> dict[str, Any]:
    """The entries of a group that are the leaves of a tree `like` this."""
    saved = under(root, group)
    if header.get("numbered"):
        return compat.with_names(saved, named_leaves(like, root), like)
    return saved


def refilled(
    header: Any, group: Arrays, root: str, like: PyTree, convert: Callable = lambda leaf: leaf
) -> PyTree:
    """`like`, with the saved leaves. The group may have more of them."""
    saved, names = named(header, group, root, like), named_leaves(like, root)
    if missing := names.keys() - saved.keys():
        raise ValueError(f"what you passed does not match the run's, which has no {min(missing)}")
    return jax.tree.unflatten(jax.tree.structure(like), [convert(saved[name]) for name in names])


def of_chains(chains: Chain | None) -> Arrays:
    if chains is None:
        return {}
    counts = dict(zip(COUNTS, chains.counts, strict=False))
    return of_tree(chains.state, "state") | of_tree(chains.rng, "rng") | of_tree(counts, "counts")


def as_chains(header: Any, group: Arrays, like: Chain) -> Chain:
    """`like` has the shapes of one chain."""
    state, rng = (refilled(header, group, root, getattr(like, root)) for root in ("state", "rng"))
    chains = Chain(state, rng, as_counts(group, len(like.counts)))
    pairs = zip(jax.tree.leaves(chains), jax.tree.leaves(like), strict=True)
    if any((saved.shape[1:], saved.dtype) != (one.shape, one.dtype) for saved, one in pairs):
        raise ValueError("this kernel does not match the run's: its state is laid out otherwise")
    return chains


def as_counts(group: Arrays, count: int) -> tuple[Uint64, ...]:
    names = [f"counts.{name}.{word}" for name in COUNTS[:count] for word in Uint64._fields]
    words = compat.with_fault_counts(under("counts", group), names)
    return tuple(map(Uint64, words[::2], words[1::2]))


def of_sums(sums: Sums) -> Arrays:
    found = {
        f"{kind}.{k}": x for kind in ("values", "squares") for k, x in getattr(sums, kind).items()
    }
    found |= {f"series.{k}.{i}": x for k, own in sums.series.items() for i, x in enumerate(own)}
    whole = {"weights": sums.weights, "log_factors": sums.log_factors}
    return found | {name: x for name, x in whole.items() if x is not None}


def as_sums(group: Arrays) -> Sums:
    values, squares, numbered = (
        {name.partition(".")[2]: x for name, x in under(kind, group).items()}
        for kind in ("values", "squares", "series")
    )
    counts = collections.Counter(name.rpartition(".")[0] for name in numbered)
    series = {k: [numbered[f"{k}.{i}"] for i in range(count)] for k, count in counts.items()}
    return Sums(values, squares, series, group.get("weights"), group.get("log_factors"))
