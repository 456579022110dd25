"""The update that a run chooses."""

import contextlib
from collections.abc import Mapping
from typing import Any

from jaxmc.lattice.contract.capabilities import HasConditional, HasReflection
from jaxmc.lattice.contract.hints import needs_acceptance
from jaxmc.lattice.contract.model import Model, graph_of
from jaxmc.lattice.geometry.shells import MANY_NEIGHBOURS, Shells
from jaxmc.lattice.updates.clusters import SwendsenWang, Wolff, has_clusters
from jaxmc.lattice.updates.growth import can_grow
from jaxmc.lattice.updates.heat_bath import HeatBath, Overrelaxation
from jaxmc.lattice.updates.kernel import LatticeKernel, required_model
from jaxmc.lattice.updates.metropolis import Metropolis
from jaxmc.lattice.updates.potts import PottsHeatBath, has_potts_heat_bath
from jaxmc.mcmc import Cycle, Kernel, Repeat
from jaxmc.mcmc.description import describe
from jaxmc.rng import Xoshiro

_UPDATES = {
    x.__name__: x
    for x in (Metropolis, HeatBath, PottsHeatBath, Overrelaxation, Wolff, SwendsenWang)
}


class Auto(Cycle):
    """The blend of sweeps and clusters that suits a model, which `jaxmc.sample` chooses.

    Pilot runs find the blend with the most effective samples for its cost, and its step sizes are
    tuned. `run.kernel` has it in place of this, and `run.notes["blend"]` counts its updates. A
    model without clusters, or a lattice that is `split`, gets sweeps and needs no pilots. The
    choice depends on the run's length, which limits the pilots, and may improve from release to
    release. Outside `sample`, a step is one plain sweep.

    Args:
        model: Any lattice model.

    >>> import jaxmc
    >>> kernel = jaxmc.Tempering(Auto(jaxmc.models.Ising((8, 8), beta=[0.2, 0.5])), rungs="auto")
    """

    def __init__(self, model: Model) -> None:
        self.parts = (sweeps(model)[0],)

    def saved_arguments(self) -> dict[str, Any]:
        return {"model": required_model(self)}


def sweeps(model: Model) -> list[LatticeKernel]:
    """An ergodic one, and then overrelaxation if the model allows it."""
    found: list[LatticeKernel] = [Metropolis(model)]
    # A heat bath that must be accepted fails where an anisotropy is many times the temperature.
    is_exact = isinstance(model, HasConditional) and not needs_acceptance(model, "conditional")
    if is_exact and not describe(found[0]).packed_words(Xoshiro(0)):
        with contextlib.suppress(ValueError):  # its parameters may rule that out
            found = [heat_bath(model)]
    if isinstance(model, HasReflection):
        with contextlib.suppress(ValueError):
            found.append(Overrelaxation(model))
    return found


def heat_bath(model: Model) -> HeatBath:
    """The fastest."""
    return PottsHeatBath(model) if has_potts_heat_bath(model) else HeatBath(model)


def clusters(model: Model) -> LatticeKernel | None:
    """The faster kind on the platform that is traced for. None if there are none, or none pay."""
    graph = graph_of(model)
    are_dear = isinstance(graph, Shells) and graph.coordination > MANY_NEIGHBOURS
    if are_dear or not has_clusters(model):
        return None
    return Wolff(model) if can_grow(graph) else SwendsenWang(model)


def blended(model: Model, counts: Mapping[str, int]) -> Kernel:
    """`counts` says how often a step takes each update, by the name of its class."""

    def repeated(name: str, count: int) -> Kernel:
        if name == "Wolff":
            return Wolff(model, count)
        return _UPDATES[name](model) if count == 1 else Repeat(_UPDATES[name](model), count)

    steps = [repeated(name, count) for name, count in counts.items()]
    return Cycle(steps) if len(steps) > 1 else steps[0]
