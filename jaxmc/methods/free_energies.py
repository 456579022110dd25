"""From ratios of partition functions to `log_partition`, `free_energy` and `entropy`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.contract.inheritance import is_users
from jaxmc.lattice.updates.kernel import model_of
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasOwnEnsemble, innermost
from jaxmc.mcmc.parameters import betas_of

NAMES = ("log_partition", "free_energy", "entropy")


def log_states(kernel: Kernel) -> float | None:
    """`ln Z` at `beta = 0`, if it is known. A user's start or proposal may have other values."""
    model = model_of(kernel)
    if model is None or is_users(model, "start", "proposal"):
        return None
    is_confined = any(isinstance(part, HasOwnEnsemble) for part in innermost(kernel))
    return None if is_confined else hints_of(model).log_states()


class FreeEnergies(NamedTuple):
    """On a lattice, all are per site."""

    betas: np.ndarray
    sites: int
    origin: float | None
    """`ln Z` at the first beta of the method, or None if only differences are known."""

    @classmethod
    def of(cls, kernel: Kernel, first_beta: float) -> "FreeEnergies":
        model = model_of(kernel)
        origin = log_states(kernel) if first_beta == 0 else None
        return cls(np.asarray(betas_of(kernel), float), model.lattice.size if model else 1, origin)

    def names(self) -> list[str]:
        return list(NAMES if self.origin is not None else NAMES[: self.betas.ndim])

    def value(self, name: str, log_ratios: Any, energies: Any) -> Any:
        """From `ln Z` less that at the first beta, and the mean `H`, at each of `betas`."""
        if self.origin is None:
            return (log_ratios - log_ratios[self.betas.argmin()]) / self.sites
        logs = (self.origin + log_ratios) / self.sites
        if name == "free_energy":
            return jnp.where(
                self.betas > 0, -logs / np.where(self.betas > 0, self.betas, 1), -np.inf
            )
        return logs + self.betas * energies / self.sites if name == "entropy" else logs
