"""The one order in which kernels nest: a method that sets beta goes around everything else."""

from typing import Any

import jax

from jaxmc.compat import is_being_restored
from jaxmc.mcmc.capabilities import HasBetas, HasParts
from jaxmc.mcmc.kernel import Kernel


def buried_method(kernel: Kernel) -> Kernel | None:
    """A method inside another kernel, where it would lose its betas, its swaps or its weights.

    An anneal is no such one: it is a whole step by itself.
    """

    def is_method(node: Any) -> bool:
        return node is not kernel and isinstance(node, HasBetas) and isinstance(node, HasParts)

    return next(filter(is_method, jax.tree.leaves(kernel, is_leaf=is_method)), None)


def require_outermost(kernel: Kernel, method: object) -> None:
    """Refuse a `method` that lies inside `kernel`, unless a released run file holds them so."""
    if method is None or is_being_restored():
        return
    inner, outer = type(method).__name__, type(kernel).__name__
    right = f"{inner}(update)" if isinstance(kernel, HasBetas) else f"{inner}({outer}(...))"
    raise ValueError(
        f"{inner} sets beta, and cannot do so inside {outer}: one method goes around all the "
        f"updates, as in {right}"
    )
