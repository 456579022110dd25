"""Free energies along a ladder of betas, from each pair of neighbours."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmc import stats
from jaxmc.methods.free_energies import FreeEnergies
from jaxmc.results.estimators import Records
from jaxmc.stats.result import flag
from jaxmc.stats.status import Status

_FEWEST_SWAPS = 200


def along_ladder(
    name: str, energies: np.ndarray, at: FreeEnergies, records: Records
) -> stats.Estimate:
    """Both neighbours are reweighted to the beta between them. `energies` is the whole `H`.

    The time grows as the number of betas, where that of `stats.Reweighter` grows as its square.
    """
    halves, means = np.diff(at.betas) / 2, energies.mean((0, 1))
    middles = (means[1:] + means[:-1]) / 2
    with np.errstate(over="ignore"):
        onwards = np.exp(-halves * (energies[..., :-1] - middles))
        backwards = np.exp(halves * (energies[..., 1:] - middles))

    def value(onwards: Any, backwards: Any, energies: Any) -> Any:
        logs = jnp.cumsum(jnp.pad(jnp.log(onwards / backwards) - 2 * halves * middles, (1, 0)))
        return at.value(name, logs - logs[at.betas.argmin()], energies)

    found = jax.device_get(records.of_means(value, onwards, backwards, energies))
    swaps = records.wide("swap_rate").sum((0, 1))
    broken = np.maximum(at.betas[1:], at.betas[:-1])[swaps < _FEWEST_SWAPS]
    return flag(found, at.betas >= broken.min(initial=np.inf), Status.NOT_COVERED)
