"""A move between topological sectors."""

from jaxmc.lattice.contract.hints import HasWindings
from jaxmc.lattice.contract.inheritance import is_outdated
from jaxmc.lattice.contract.model import Model, layout_of
from jaxmc.lattice.updates.kernel import LatticeKernel
from jaxmc.mcmc import Info
from jaxmc.mcmc.capabilities import MayBeReversible, MayConserve
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.leaves import where
from jaxmc.mcmc.parameters import single_beta
from jaxmc.mcmc.rules import chance, decide, metropolis
from jaxmc.rng import Generator


class Winding(LatticeKernel, MayConserve, MayBeReversible):
    """Propose to add a unit of topological charge to a 2D U(1) field, or to take one away.

    The flux is spread over all plaquettes, so it costs only about `2π² beta / V`, where a local
    update has to turn one plaquette right round. It moves nothing else: put it in a `mcmc.Cycle`
    with a heat bath.

    Args:
        model: A `models.Gauge` of U(1) in two dimensions.
    """

    def __init__(self, model: Model) -> None:
        if not isinstance(model, HasWindings) or not model.can_wind():
            raise TypeError("Winding needs a U(1) gauge field in two dimensions")
        self._adopt(model, "checkerboard")  # as the local updates have it, to share their states

    def conserved(self) -> str:
        return "plaquettes, but for a common angle"

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        model, old = self.model, self.position(state)
        u, rng = rng.uniform()
        new, rise = self._model_as(HasWindings).wound(old, u < 0.5)
        if is_outdated(model, "wound"):
            rise = model.energy(new) - model.energy(old)
        accepted, info, rng = decide(rng, chance(metropolis, -single_beta(model) * rise))
        moved = self._storage.store(model.project(layout_of(model).to_sites(new)))
        return where(accepted, moved, state), info, rng

    def relaxation_steps(self, start: PyTree) -> int:
        return 100
