"""Averages over samples of disorder, each of which one or more chains explore."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmc import stats
from jaxmc.stats.result import flag, has_status, inherit
from jaxmc.stats.status import Status

Estimator = Callable[[Sequence[Any]], stats.Estimate]

_OF_CHAINS = {Status.DISAGREE, Status.STUCK, Status.DRIFTING}


def over_samples(
    labels: np.ndarray,
    series: Sequence[Any],
    function: Callable[..., Any] | None,
    in_time: Estimator,
    *,
    of_all: bool,
) -> stats.Estimate:
    """The mean over samples of `function` of each one's means; or if `of_all`, of all their means.

    `in_time` estimates the same as if chains had one Hamiltonian. Here chains of different samples
    rightly disagree, but none may drift, and those of one sample must agree.
    """
    counts = np.bincount(labels)
    means = [_by_sample(np.asarray(one.mean(1)), labels, counts) for one in series]
    if function and of_all:
        result = stats.propagate(function, *(_weighted(one, counts) for one in means))
    else:
        each = np.asarray(jax.vmap(function)(*means)) if function else means[0]
        result = stats.estimate(_weighted(each, counts))
    result = flag(result, has_status(result, Status.TOO_SHORT), Status.FEW_CHAINS)
    if counts.max() == 1:
        return flag(result, has_status(in_time(series), Status.DRIFTING), Status.DRIFTING)
    shifts = [(one.mean(0) - one)[labels, None] for one in means]
    within = in_time(
        [one + shift.astype(one.dtype) for one, shift in zip(series, shifts, strict=True)]
    )
    return inherit(result, within, ignore=tuple(set(Status) - _OF_CHAINS))


def _by_sample(of_chains: np.ndarray, labels: np.ndarray, counts: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(counts), *of_chains.shape[1:]), np.result_type(of_chains, float))
    np.add.at(sums, labels, of_chains)
    return (sums.T / counts).T.astype(of_chains.dtype)


def _weighted(of_samples: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """As chains of one step, whose plain mean weights each sample by its number of chains."""
    if np.ptp(counts):
        mean = np.average(of_samples, 0, counts)
        of_samples = mean + ((of_samples - mean).T * counts / counts.mean()).T
    return of_samples[:, None]
