"""Markov kernels for any target."""

from jaxmc.mcmc.adapters import BlackJAX, FiniteChain
from jaxmc.mcmc.auto.kernel import AutoHMC
from jaxmc.mcmc.capabilities import HasTraps
from jaxmc.mcmc.composition import Cycle, Mixture, Repeat
from jaxmc.mcmc.coordinates import Coordinatewise, Gibbs
from jaxmc.mcmc.hamiltonian import HMC, MALA
from jaxmc.mcmc.invariance import Verdict, check_invariance
from jaxmc.mcmc.kernel import Derived, Info, Kernel, Move
from jaxmc.mcmc.loop import run
from jaxmc.mcmc.metropolis import MetropolisHastings, RandomWalk, RejectionWithRepetition
from jaxmc.mcmc.parameters import StepSize
from jaxmc.mcmc.proposals import Custom, Independent, IntegerWalk, Proposal, Walk
from jaxmc.mcmc.rules import VanBeijerenSchulman

__all__ = [
    "HMC", "MALA", "AutoHMC", "BlackJAX", "Coordinatewise", "Custom", "Cycle", "Derived",
    "FiniteChain", "Gibbs", "HasTraps", "Independent", "Info", "IntegerWalk", "Kernel",
    "MetropolisHastings", "Mixture", "Move", "Proposal", "RandomWalk", "RejectionWithRepetition",
    "Repeat", "StepSize", "VanBeijerenSchulman", "Verdict", "Walk", "check_invariance", "run",
]  # fmt: skip
