"""Finite Markov chains, solved exactly in float64 on the host."""

from jaxmc.markov.chain import Chain
from jaxmc.markov.construction import metropolis, mixture, product

__all__ = ["Chain", "metropolis", "mixture", "product"]
