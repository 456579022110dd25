"""What tables and figures call a kernel, and which of its observables belong in them."""

from typing import Any

import numpy as np

from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.contract.model import Model, reported
from jaxmc.lattice.geometry.names import extents_of, kind_of
from jaxmc.lattice.updates.kernel import model_of, required_model
from jaxmc.lattice.updates.replicas import Replicas
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import first_with


def reported_by(kernel: Kernel) -> list[str]:
    """Those that are single numbers."""
    names = reported(required_model(kernel))
    if first_with(kernel, Replicas):
        names += ["overlap_squared", "link_overlap", *kernel.derived()]
    return list(dict.fromkeys(names))


def shown_by(kernel: Kernel) -> list[str]:
    """Without those that would mislead a reader."""
    hidden = hints_of(required_model(kernel)).beside_the_point()
    return [name for name in reported_by(kernel) if name not in hidden]


def arrays_of(kernel: Kernel) -> dict[str, np.ndarray]:
    """Those that are arrays, each with the wavevector or the overlap of its entries."""
    model: Any = required_model(kernel)
    found, replicas = {}, first_with(kernel, Replicas)
    if "structure_factor" in hints_of(model).extras():
        found["structure_factor"] = model.wavevectors()
    if replicas and "overlap_distribution" in replicas.measure:
        found["overlap_distribution"] = replicas.overlaps
    return found


def title_of(kernel: Kernel) -> str:
    """Such as "Ising model, 32x32 square lattice"; or its class, if it has no model."""
    if (model := model_of(kernel)) is None:
        return type(kernel).__name__
    return f"{name_of(model)}, {extents_of(model.lattice)} {kind_of(model.lattice)}"


def name_of(model: Model) -> str:
    is_built_in = type(model).__module__.startswith("jaxmc.")
    return hints_of(model).name_in_figures() if is_built_in else type(model).__name__
