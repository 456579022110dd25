"""Sharing an ensemble between the processes of `jax.distributed`. With one, all is trivial."""

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxmc.mcmc.kernel import PyTree


def own_chains(chains: int) -> np.ndarray:
    """The indices of this process's chains. The last repeats, so that all shares are equal."""
    share = -(-chains // jax.process_count())
    return np.minimum(np.arange(share) + share * jax.process_index(), chains - 1)


def all_chains(own: PyTree, chains: int) -> PyTree:
    """From this process's rows of each array to everyone's."""
    return jax.tree.map(lambda rows: _concatenated(rows)[:chains], own)


def least(*numbers: int) -> list[int]:
    """The smallest of each over all processes, so that they decide alike."""
    return _concatenated(np.array([numbers])).min(0).tolist()


def is_leader() -> bool:
    return jax.process_index() == 0


def _concatenated(rows: np.ndarray) -> np.ndarray:
    if jax.process_count() == 1:
        return rows
    if not rows.size:
        return np.concatenate([rows] * jax.process_count())
    # As bytes, since JAX would narrow 64-bit numbers.
    raw = multihost_utils.process_allgather(np.ascontiguousarray(rows).reshape(-1).view(np.uint8))
    return np.asarray(raw).view(rows.dtype).reshape(-1, *rows.shape[1:])
