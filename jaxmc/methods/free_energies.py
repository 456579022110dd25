"""From ratios of partition functions to `log_partition`, `free_energy` and `entropy`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmc.engine.records import Records
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.parameters import betas_of
from jaxmc.results.estimators import of_means
from jaxmc.stats import Estimate

NAMES = ("log_partition", "free_energy", "entropy")


class FreeEnergies(NamedTuple):
    """All are divided by the size of the system."""

    betas: np.ndarray
    size: int
    origin: float | None
    """`ln Z` at the first beta of the method, or None if only differences are known."""

    @classmethod
    def of(cls, kernel: Kernel, first_beta: float) -> "FreeEnergies":
        description = describe(kernel)
        origin = description.log_states() if first_beta == 0 else None
        return cls(np.asarray(betas_of(kernel), float), description.size, origin)

    def names(self) -> list[str]:
        return list(NAMES if self.origin is not None else NAMES[: self.betas.ndim])

    def is_reference(self) -> np.ndarray:
        """Whether each beta is the one from which `ln Z` is counted."""
        return self.betas == (self.betas.min() if self.origin is None else 0)

    def estimate(
        self,
        name: str,
        records: Records,
        log_ratios: Callable[[Any], Any],
        energies: np.ndarray,
        block: int = 1,
    ) -> Estimate:
        """`log_ratios` takes the logs of the mean factors to `ln Z` less that at the first beta.

        `energies` is the series of the whole `H`, times any weights.
        """
        logs = records.log_factors()
        assert logs is not None
        scales = records.largest(logs)
        series = {"factors": np.exp(logs - scales), "energy": energies}
        if records.weights is not None:
            series["weight"] = records.weights
        if records.samples is not None:  # each has a scale of its own
            series["scale"] = np.broadcast_to(scales, logs.shape)

        def value(*means: Any) -> Any:
            mean = {"weight": 1, "scale": scales[0, 0], **dict(zip(series, means, strict=True))}
            ratios = log_ratios(jnp.log(mean["factors"]) + mean["scale"])
            return self._value(name, ratios, mean["energy"] / mean["weight"])

        return of_means(records, value, series.values(), block)

    def _value(self, name: str, log_ratios: Any, energies: Any) -> Any:
        if self.origin is None:
            return (log_ratios - log_ratios[self.betas.argmin()]) / self.size
        logs = (self.origin + log_ratios) / self.size
        if name == "free_energy":
            return jnp.where(
                self.betas > 0, -logs / np.where(self.betas > 0, self.betas, 1), -np.inf
            )
        return logs + self.betas * energies / self.size if name == "entropy" else logs
