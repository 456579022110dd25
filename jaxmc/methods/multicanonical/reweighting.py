"""From the records of a multicanonical run to canonical results."""

from typing import Any

import numpy as np

from jaxmc.engine.records import Records, Trace, widened
from jaxmc.methods.free_energies import FreeEnergies
from jaxmc.results.estimators import (
    TOTAL_ENERGY,
    Plain,
    in_records,
    weighted_estimate,
    with_status_of,
)
from jaxmc.stats import Estimate
from jaxmc.stats.result import flag, has_status
from jaxmc.stats.status import Status
from jaxmc.stats.weights.weighted import effective_counts, flag_uncovered

_FEWEST_ROUND_TRIPS = 20
_FEWEST_BLOCKS, _BLOCKS_IN_TAU = 256, 8


def log_weights(trace: Trace, betas: Any) -> np.ndarray:
    """`-beta H - ln W`, as `(chains, steps, *betas.shape)`."""
    energy, bias = widened(trace[TOTAL_ENERGY]), widened(trace["log_weight"])
    return -np.multiply.outer(energy, betas) - bias.reshape(bias.shape + (1,) * np.ndim(betas))


def estimate(name: str, records: Records, plain: Plain, at: FreeEnergies) -> Estimate:
    weights: Any = records.weights
    tau = np.nan_to_num(float(plain(TOTAL_ENERGY).tau_int)) / records.bin_size
    block = max(1, min(int(tau / _BLOCKS_IN_TAU), weights.shape[1] // _FEWEST_BLOCKS))

    def log_ratios(logs: Any) -> Any:
        return logs[1:].reshape(at.betas.shape) - logs[0]

    if name in records.trace or name in records.kernel.derived():
        found = weighted_estimate(records, name, block)
    else:
        (energies,) = records.weighted_series(TOTAL_ENERGY)
        found = at.estimate(name, records, log_ratios, energies, block)
    counts = effective_counts(weights.reshape(weights.shape[0] * weights.shape[1], -1).T)
    shape = weights.shape[2:] + (1,) * (len(found.shape) + 2 - weights.ndim)
    found = flag_uncovered(found, *(one.reshape(shape) for one in counts))
    found = checked(in_records(found, records), records, plain)
    return with_status_of(found, plain(name)) if name in records.trace else found


def checked(found: Estimate, records: Records, plain: Plain) -> Estimate:
    """The walk in energy is the slowest thing in the run, and every weight rests on it."""
    trips = np.asarray(records.trace["round_trips"])
    are_few = (trips[:, -1] - trips[:, 0]).sum() < _FEWEST_ROUND_TRIPS
    found = flag(found, are_few & ~has_status(found, Status.NOT_FINITE), Status.FEW_ROUND_TRIPS)
    return with_status_of(found, plain(TOTAL_ENERGY))
