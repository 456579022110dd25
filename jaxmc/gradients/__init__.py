"""Averages over samples whose derivatives are those of the true expectations."""

from jaxmc.gradients.derivatives import derivative
from jaxmc.gradients.expectations import expectation

__all__ = ["derivative", "expectation"]
