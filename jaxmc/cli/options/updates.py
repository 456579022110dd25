"""The updates that the command line offers, by name."""

import functools
from collections.abc import Callable

from jaxmc import lattice, mcmc, models
from jaxmc.lattice.checks.verdicts import CONDITIONAL, REFLECTION, offers
from jaxmc.lattice.contract.hints import HasNormalConditional, needs_acceptance
from jaxmc.mcmc.capabilities import conserved_by


def overrelaxes(model: lattice.Model) -> bool:
    return offers(model, REFLECTION) or needs_acceptance(model, REFLECTION.method)


def _hybrid(model: lattice.Model) -> mcmc.Kernel:
    if not (isinstance(model, models.ON) or overrelaxes(model)):
        local = lattice.HeatBath if offers(model, CONDITIONAL) else lattice.Metropolis
        return mcmc.Cycle([local(model), lattice.SwendsenWang(model)])
    mirror = lattice.Overrelaxation(model, 2 if isinstance(model, HasNormalConditional) else None)
    # Small steps free the spins that a strong anisotropy keeps from following their field.
    steps = [lattice.Metropolis(model)] if needs_acceptance(model, CONDITIONAL.method) else []
    return mcmc.Cycle([lattice.HeatBath(model), *steps, mcmc.Repeat(mirror, 3)])


def _clusters(kind: Callable[..., mcmc.Kernel], model: lattice.Model) -> mcmc.Kernel:
    """With sweeps, if they cannot reach every value alone."""
    return mcmc.Cycle([lattice.Metropolis(model), own]) if conserved_by(own := kind(model)) else own


def _winding(model: lattice.Model) -> mcmc.Kernel:
    return mcmc.Cycle([lattice.HeatBath(model), lattice.Winding(model)])


UPDATES: dict[str, Callable[..., mcmc.Kernel]] = {
    "metropolis": lattice.Metropolis,
    "glauber": functools.partial(lattice.Metropolis, rule="glauber"),
    "multihit": functools.partial(lattice.Metropolis, hits=5),
    "heatbath": lattice.HeatBath,
    "potts-heatbath": lattice.PottsHeatBath,
    "overrelaxation": lattice.Overrelaxation,
    "hybrid": _hybrid,
    "wolff": functools.partial(_clusters, lattice.Wolff),
    "swendsen-wang": functools.partial(_clusters, lattice.SwendsenWang),
    "reflections": lattice.Reflections,
    "rotations": lattice.PlaneRotations,
    "kawasaki": lattice.Kawasaki,
    "packed-kawasaki": lattice.PackedKawasaki,
    "houdayer": lattice.Metropolis,  # and the move between replicas, which is put around it
    "hmc": lattice.HMC,
    "multigrid": lattice.Multigrid,
    "winding": _winding,
}
