"""Monte Carlo in pure JAX: ensembles of Markov chains, with error bars you can publish."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxmc._version import __version__ as __version__

if TYPE_CHECKING:
    from jaxmc import (
        integrate,
        io,
        lattice,
        markov,
        mcmc,
        models,
        particles,
        plot,
        rng,
        stats,
        terms,
        tuning,
        variates,
    )
    from jaxmc.gradients import derivative, expectation
    from jaxmc.methods.annealing import Annealing
    from jaxmc.methods.multicanonical.density import density_of_states
    from jaxmc.methods.multicanonical.kernel import Multicanonical
    from jaxmc.methods.population.kernel import PopulationAnnealing
    from jaxmc.methods.tempering import Tempering
    from jaxmc.models.hamiltonian import Hamiltonian
    from jaxmc.models.magnets.magnet import Magnet
    from jaxmc.models.over import over
    from jaxmc.results.evolution import Evolution
    from jaxmc.results.run import Run
    from jaxmc.runs import (
        Footprint,
        choose_ladder,
        compile_for,
        evolve,
        load,
        merge,
        resume,
        sample,
        scan,
    )
    from jaxmc.scaling import Scan
    from jaxmc.stats import Estimate
    from jaxmc.tuning.fitting import tune

__all__ = [
    "Annealing",
    "Estimate",
    "Evolution",
    "Footprint",
    "Hamiltonian",
    "Magnet",
    "Multicanonical",
    "PopulationAnnealing",
    "Run",
    "Scan",
    "Tempering",
    "choose_ladder",
    "compile_for",
    "density_of_states",
    "derivative",
    "evolve",
    "expectation",
    "integrate",
    "io",
    "lattice",
    "load",
    "markov",
    "mcmc",
    "merge",
    "models",
    "over",
    "particles",
    "plot",
    "resume",
    "rng",
    "sample",
    "scan",
    "stats",
    "terms",
    "tune",
    "tuning",
    "variates",
]

_HOMES = {
    "Annealing": "ensemble",
    "Estimate": "stats",
    "Hamiltonian": "models.hamiltonian",
    "Magnet": "models.magnets.magnet",
    "Multicanonical": "ensemble",
    "PopulationAnnealing": "ensemble",
    "Run": "ensemble",
    "density_of_states": "ensemble",
    "choose_ladder": "runs",
    "Tempering": "ensemble",
    "derivative": "gradients",
    "expectation": "gradients",
    "over": "models.over",
    "sample": "runs",
    "scan": "runs",
    "Scan": "scaling",
    "compile_for": "runs",
    "Footprint": "runs",
    "load": "runs",
    "merge": "runs",
    "evolve": "runs",
    "Evolution": "results.evolution",
    "resume": "runs",
    "tune": "tuning.fitting",
}


def __getattr__(name: str) -> Any:
    # Names load on first use, so that the command line starts, and can set up JAX, before JAX does.
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxmc.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"jaxmc.{name}")
    raise AttributeError(f"module 'jaxmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
