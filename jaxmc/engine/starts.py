"""Where each chain of an ensemble begins."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import is_traced
from jaxmc.engine.ladder import Ladder
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasReplicas, first_with
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import ladder_size
from jaxmc.rng import Generator


class Starts(eqx.Module):
    """One start for all chains, or with `each`, one for every chain along the first axis."""

    value: PyTree
    each: bool = eqx.field(static=True)

    def begin(self, kernel: Kernel, rng: Generator, index: Array) -> tuple[PyTree, Generator]:
        if not self.each:
            return describe(kernel).for_chain(index).init(rng, self.value)
        start = jax.tree.map(lambda leaf: leaf[index], self.value)
        return (
            kernel.init_each(rng, start) if isinstance(kernel, Ladder) else kernel.init(rng, start)
        )


def checked_starts(kernel: Kernel, chains: int, init: PyTree, init_each: PyTree) -> Starts:
    size = ladder_size(kernel)
    rungs = [kernel] if size is None else [kernel.rung(index) for index in range(size)]
    if init_each is None:
        if init is not None and not isinstance(init, str):
            init = as_arrays(init)
            for rung in rungs:
                rung.check_starts(jax.tree.map(lambda leaf: leaf[None], init))
        return Starts(init, each=False)
    if init is not None:
        raise ValueError("give init, which all chains share, or init_each, but not both")
    init_each = as_arrays(init_each)
    leading = (chains,) if size is None else (chains, size)
    for leaf in jax.tree.leaves(init_each):
        if leaf.shape[: len(leading)] != leading:
            raise ValueError(
                "init_each must hold a start for every chain, and every beta if there are several, "
                f"so its shape must begin with {leading}, but it is {leaf.shape}"
            )
    for index, rung in enumerate(rungs):
        column = (slice(None),) if size is None else (slice(None), index)
        rung.check_starts(jax.tree.map(lambda leaf, column=column: leaf[column], init_each))
    if size and first_with(kernel, HasReplicas) and describe(kernel).is_quenched:
        disorder = describe(kernel).disorder_of(init_each)
        if (disorder != disorder[:, :1]).any():
            raise ValueError("the replicas of a chain must have the same couplings at all betas")
    return Starts(init_each, each=True)


def of_chains(init_each: PyTree, chains: int, groups: int | None) -> PyTree:
    """From a start for each group, which may also be given again for each of its chains."""
    if init_each is None or groups is None:
        return init_each

    def repeated(leaf: Array) -> Array:
        own = leaf[:: chains // groups] if leaf.shape[:1] == (chains,) else leaf
        found = jnp.repeat(own, chains // groups, 0) if own.shape[:1] == (groups,) else None
        if found is None or (own is not leaf and not np.array_equal(found, leaf)):
            raise ValueError(
                f"the chains of a group start together, so init_each must hold {groups} starts, "
                f"but its shape is {leaf.shape}"
            )
        return found

    return jax.tree.map(repeated, as_arrays(init_each))


def sample_labels(kernel: Kernel, starts: Starts, chains: int) -> np.ndarray | None:
    """The number of each chain's sample of disorder; None if all chains have one Hamiltonian."""
    if not (description := describe(kernel)).is_quenched:
        return None
    if starts.value is None or isinstance(starts.value, str):
        count = description.listed_samples
        return None if count == 1 else np.arange(chains) % (count or chains)
    if not starts.each:
        return None
    numbers: dict[bytes, int] = {}
    disorder = description.disorder_of(starts.value)
    labels = [numbers.setdefault(one.tobytes(), len(numbers)) for one in disorder]
    return np.array(labels) if len(numbers) > 1 else None


def as_arrays(position: PyTree) -> PyTree:
    """Arrays with strong types, which a loop's carry needs. A list of numbers is one array."""

    def is_numbers(node: Any) -> bool:
        return isinstance(node, list) and all(
            isinstance(leaf, int | float) for leaf in jax.tree.leaves(node)
        )

    return jax.tree.map(
        lambda leaf: jnp.asarray(leaf if is_traced(leaf) else np.asarray(leaf)),
        position,
        is_leaf=is_numbers,
    )
