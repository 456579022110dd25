"""Finite-size scaling: from runs of several sizes to curves, crossings and exponents."""

from jaxmc.scaling.scan import Scan

__all__ = ["Scan"]
