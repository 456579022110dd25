"""Telling a user that `grad` through a chain is not the gradient of an expectation."""

from typing import Any

import equinox as eqx
import jax

from jaxmc._checks import is_traced, warn

_ADVICE = "for derivatives of averages, sample first, and then differentiate jaxmc.expectation"


class PartialGradient(Warning):
    """Of a derivative that holds every random decision fixed."""


@jax.custom_jvp
def _watched(arrays: Any) -> Any:
    return arrays


@_watched.defjvp
def _(arrays: Any, tangents: Any) -> Any:
    warn(
        "this gradient passes through a random choice, such as accepting a move, and misses how "
        f"its chance changes: {_ADVICE}",
        PartialGradient,
    )
    return arrays[0], tangents[0]


def warn_if_differentiated(parameters: Any) -> None:
    """For what sets the chances of a step's decisions. It adds nothing to a compiled program."""
    if arrays := [
        x for x in jax.tree.leaves(parameters) if eqx.is_inexact_array(x) and is_traced(x)
    ]:
        _watched(arrays)


def refuse_tracing(tree: Any) -> None:
    """For what a run is given, which must be plain numbers."""
    if is_traced(tree):
        raise TypeError(
            f"a run is driven from the host, and cannot be under jax.grad, jit or vmap: {_ADVICE}"
        )
