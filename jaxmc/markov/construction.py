"""New chains from targets and from other chains."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxmc.markov.chain import Chain, Floats


def metropolis(
    weights: ArrayLike,
    proposal: Chain | ArrayLike,
    acceptance: Callable[[Floats], Floats] = lambda ratio: np.minimum(ratio, 1),
) -> Chain:
    """The Metropolis-Hastings chain for a target.

    Args:
        weights: One for each state, in proportion to its probability.
        proposal: The chain or the matrix that proposes moves.
        acceptance: From the Hastings ratio to a probability; Barker's is `lambda r: r / (1 + r)`.

    Returns:
        A `Chain`.
    """
    moves = (proposal if isinstance(proposal, Chain) else Chain(proposal)).matrix
    target = np.asarray(weights, float)
    if target.shape != (len(moves),) or not np.all(np.isfinite(target) & (target > 0)):
        raise ValueError(f"weights must be {len(moves)} positive numbers, one a state")
    flow = target[:, None] * moves
    tried = (flow > 0) & ~np.eye(len(moves), dtype=bool)
    chances = acceptance(flow.T[tried] / flow[tried])
    if np.any(chances > 1 + 1e-12):
        raise ValueError(f"acceptance gives the probability {chances.max():g}, which exceeds 1")
    matrix = np.zeros_like(moves)
    matrix[tried] = moves[tried] * chances
    # Summing the rejections, not subtracting from 1, leaves an exact zero where there are none.
    return Chain(matrix + np.diag(np.maximum(moves - matrix, 0).sum(1)))


def mixture(chains: Sequence[Chain], weights: ArrayLike | None = None) -> Chain:
    """A step of one of `chains`, chosen in proportion to `weights`.

    Args:
        chains: All on the same states.
        weights: One for each chain; by default equal.

    Returns:
        A `Chain`.
    """
    shares = np.ones(len(chains)) if weights is None else np.asarray(weights, float)
    if shares.shape != (len(chains),) or shares.min() < 0 or not shares.sum() > 0:
        raise ValueError("weights must hold a non-negative number for each chain, not all zero")
    return Chain(np.average(_matrices(chains), 0, shares))


def product(chains: Sequence[Chain]) -> Chain:
    """A step of each of `chains`, in order.

    Args:
        chains: All on the same states.

    Returns:
        A `Chain`.
    """
    return Chain(functools.reduce(np.matmul, _matrices(chains)))


def _matrices(chains: Sequence[Chain]) -> list[Floats]:
    if len({len(chain) for chain in chains}) != 1:
        raise ValueError("give one or more chains, all with the same number of states")
    return [chain.matrix for chain in chains]
