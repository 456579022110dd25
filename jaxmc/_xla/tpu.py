"""A TPU takes a GPU's functions, except where its compiler estimates fewer cycles for another."""

from typing import Any

from jaxmc._xla import cpu, gpu

flipped = cpu.flipped  # counts that are written as bytes cost more than counting again


def __getattr__(name: str) -> Any:
    return getattr(gpu, name)
