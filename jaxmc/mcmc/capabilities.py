"""What a kernel may offer beyond `init` and `step`, and how a run asks for each.

Only `HasTraps` is public. The others are agreements between the library's packages.
"""

import abc
from collections.abc import Hashable, Sequence

import jax.numpy as jnp
from jax import Array

from jaxmc.mcmc.kernel import Kernel, PyTree
from jaxmc.mcmc.scouting import Scouting


class HasTraps(abc.ABC):
    """A kernel, or a lattice model, that knows states which a chain will not leave in time.

    A run looks when recording begins and ends. It names the chains that it finds in a warning and
    in `run.trapped`, and marks its estimates unreliable.
    """

    @abc.abstractmethod
    def find_traps(self, position: PyTree) -> dict[str, Array]:
        """One boolean for each trap, under words that finish "3 of 64 chains are …"."""


class HasParts(abc.ABC):
    """A kernel made of others. Its state, traps and scouts are those of the first."""

    @abc.abstractmethod
    def inner_kernels(self) -> Sequence[Kernel]: ...


class HasScouts(abc.ABC):
    @abc.abstractmethod
    def scouting(self) -> Scouting:
        """How a run tests that its start is forgotten."""


class HasWarmup(abc.ABC):
    @abc.abstractmethod
    def relaxation_steps(self, start: PyTree) -> int:
        """A generous guess at the steps that make a chain forget `start`."""


class MayConserve(abc.ABC):
    @abc.abstractmethod
    def conserved(self) -> str | None:
        """What no step changes, so that it needs another kernel beside it; None if nothing."""


class SharesState(abc.ABC):
    @abc.abstractmethod
    def state_format(self) -> Hashable:
        """Kernels with equal formats can use each other's states as they are, at any beta."""


def innermost(kernel: Kernel) -> list[Kernel]:
    """The kernels without parts that this one is made of."""
    if not isinstance(kernel, HasParts):
        return [kernel]
    return [inner for part in kernel.inner_kernels() for inner in innermost(part)]


def traps_of(kernel: Kernel, position: PyTree) -> dict[str, Array]:
    first = innermost(kernel)[0]
    return checked_traps(first, position) if isinstance(first, HasTraps) else {}


def checked_traps(owner: HasTraps, position: PyTree) -> dict[str, Array]:
    traps = owner.find_traps(position)
    if not isinstance(traps, dict) or not all(
        isinstance(name, str) and (jnp.shape(found), jnp.result_type(found)) == ((), bool)
        for name, found in traps.items()
    ):
        raise TypeError("`find_traps` must return a dictionary of descriptions and single booleans")
    return traps


def scouting_of(kernel: Kernel) -> Scouting:
    first = innermost(kernel)[0]
    return first.scouting() if isinstance(first, HasScouts) else Scouting()


def relaxation_of(kernel: Kernel, start: PyTree) -> int | None:
    """That of the fastest part which can tell."""
    parts = (part for part in innermost(kernel) if isinstance(part, HasWarmup))
    return min((part.relaxation_steps(start) for part in parts), default=None)


def conserved_by(kernel: Kernel) -> str | None:
    """None if any part is ergodic."""
    found = [p.conserved() if isinstance(p, MayConserve) else None for p in innermost(kernel)]
    return found[0] if all(found) else None


def format_of(kernel: Kernel) -> Hashable:
    first = innermost(kernel)[0]
    return first.state_format() if isinstance(first, SharesState) else None
