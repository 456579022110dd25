"""The weight of an energy, and the mixture of betas from which a chain's moves come."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from scipy.special import logsumexp, softmax

KNOTS = 256
_BETAS, _TRIAL_BETAS = 64, 1024


class Weights(NamedTuple):
    """`ln W` is linear between evenly spaced knots, and canonical beyond the outermost."""

    lowest: Any
    highest: Any
    knots: Any
    """`(KNOTS,)`."""
    betas: Any
    """Rising. The mixture's weight is `Σ exp(offset - beta (H - lowest))`."""
    offsets: Any
    rounds: Any = 0
    steps: Any = 0
    """Of the next round."""
    is_final: Any = False

    def log_weight(self, energy: Array) -> Array:
        place = jnp.clip((energy - self.lowest) / (self.highest - self.lowest), 0, 1) * (KNOTS - 1)
        left = jnp.minimum(place.astype(jnp.int32), KNOTS - 2)
        inside = self.knots[left] + (place - left) * (self.knots[left + 1] - self.knots[left])
        below, above = jnp.minimum(energy - self.lowest, 0), jnp.maximum(energy - self.highest, 0)
        return inside - self.betas[-1] * below - self.betas[0] * above

    def log_shares(self, energy: Array) -> Array:
        """Of each beta in the mixture, at one energy."""
        return self.offsets - self.betas * (energy - self.lowest)

    def log_mixture(self, energy: Array) -> Array:
        return jax.nn.logsumexp(self.log_shares(energy))

    def energies(self) -> np.ndarray:
        """Of the knots."""
        return np.linspace(float(self.lowest), float(self.highest), KNOTS)


def canonical(beta: float) -> Weights:
    return Weights(0.0, 1.0, np.linspace(0, -beta, KNOTS), np.full(_BETAS, beta), np.zeros(_BETAS))


def from_knots(lowest: float, highest: float, knots: np.ndarray, span: Any) -> Weights:
    """With the mixture that is nearest to them, if they are the inverse of the density of states.

    Its betas are as many deviations of the energy apart, and share out the range of energies.
    """
    rises, (low, high) = np.linspace(0, highest - lowest, KNOTS), span
    knots = knots - knots[KNOTS // 2]
    if not high:  # along a record, which no beta steers
        return Weights(lowest, highest, knots, np.zeros(_BETAS), np.zeros(_BETAS))

    def moments(betas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares = softmax(-knots - np.outer(betas, rises), 1)
        means = shares @ rises
        return means, np.sqrt((shares * (rises - means[:, None]) ** 2).sum(1))

    by_ratio = np.geomspace(max(low, high / _TRIAL_BETAS**2), high, _TRIAL_BETAS)
    trials = np.union1d(np.linspace(low, high, _TRIAL_BETAS), by_ratio)
    length = scipy.integrate.cumulative_trapezoid(moments(trials)[1] + rises[1], trials, initial=0)
    betas = np.interp(np.linspace(0, length[-1], _BETAS), length, trials)
    means = moments(betas)[0]
    borders = np.concatenate([rises[-1:], (means[1:] + means[:-1]) / 2, [0]])
    shares = np.abs(np.diff(borders)) / rises[-1] + 0.5 / _BETAS
    offsets = np.log(shares) - logsumexp(-knots - np.outer(betas, rises), 1)
    return Weights(lowest, highest, knots, betas, offsets)
