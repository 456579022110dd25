"""What a kernel may offer beyond `init` and `step`, and how a run asks for each.

Only `HasTraps` is public. The others are agreements between the library's packages.
"""

import abc
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxmc.mcmc.kernel import Info, Kernel, PyTree
from jaxmc.mcmc.scouting import Scouting
from jaxmc.rng import Generator

C = TypeVar("C")

USUAL_WARMUP, _LONGEST_DEFAULT_WARMUP = 1000, 50_000


class HasTraps(abc.ABC):
    """A kernel, or a lattice model, that knows states which a chain will not leave in time.

    A run looks when recording begins and ends. It names the chains that it finds in a warning and
    in `run.trapped`, and marks its estimates unreliable.
    """

    @abc.abstractmethod
    def find_traps(self, position: PyTree) -> dict[str, Array]:
        """Look whether a chain is caught.

        Args:
            position: That of one chain.

        Returns:
            One boolean for each trap, under words that finish "3 of 64 chains are …".
        """


class HasParts(abc.ABC):
    """A kernel made of others. Unless it has its own, its traps and scouts are the first's."""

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


class MayBeReversible:
    """A kernel with a step that obeys detailed balance, so that it can serve as a proposal."""

    def is_reversible(self) -> bool:
        return True

    def reversible_step(self: Any, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        """`step` itself, or its parts there and back, with the counts of the way there."""
        return self.step(rng, state)


class HasTemporaries(abc.ABC):
    @abc.abstractmethod
    def words_for_each_value(self) -> int:
        """About how many its step works on, however little a value itself takes."""


class JoinsChains:
    """A kernel that treats all chains of a `vmap` as one, which JAX cannot do inside a branch."""


class HasBetas:
    """A kernel that sets the beta of the one inside it."""


class StartsEachBeta(abc.ABC):
    @abc.abstractmethod
    def init_each(self, rng: Generator, starts: PyTree) -> tuple[PyTree, Generator]:
        """As `init`, with a start for each beta along the first axis."""


class IsSchedule(abc.ABC):
    """One whose step takes an update through all the betas, and so is a whole in itself."""

    @abc.abstractmethod
    def scheduled(self) -> Kernel: ...


class HasPopulation(abc.ABC):
    """A kernel whose every step runs a new batch of replicas, so its records are independent."""

    @abc.abstractmethod
    def observing(self, observe: Callable[[PyTree], Any]) -> Kernel:
        """The same, which also records the mean of `observe` over the replicas."""


class Joinable(abc.ABC):
    """A target other than a lattice model that `jaxmc.over` can vary. It has no anchors."""

    @classmethod
    @abc.abstractmethod
    def alike(cls, each: Sequence[Any]) -> list[Any]:
        """The same targets, with arrays of one size and equal static fields, where they may."""


class HasOwnEnsemble:
    """A kernel that is meant to conserve something, so that exact values do not hold."""


class HasReplicas(abc.ABC):
    """A kernel whose `energy` has one entry for each replica, so that each can swap by itself."""

    @abc.abstractmethod
    def rearranged(self, state: PyTree, move: Callable[[Array], Array]) -> PyTree:
        """`move` each array that belongs to a configuration. Betas and replicas lead its axes."""


def first_with(kernel: Kernel, capability: type[C]) -> C | None:
    """The outermost that has it, of the kernel, its first part, that one's first part and so on."""
    if isinstance(kernel, capability):
        return kernel
    return (
        first_with(kernel.inner_kernels()[0], capability) if isinstance(kernel, HasParts) else None
    )


def innermost(kernel: Kernel) -> list[Kernel]:
    """The kernels without parts that this one is made of."""
    if not isinstance(kernel, HasParts):
        return [kernel]
    return [inner for part in kernel.inner_kernels() for inner in innermost(part)]


def traps_of(kernel: Kernel, position: PyTree) -> dict[str, Array]:
    first = first_with(kernel, HasTraps)
    return checked_traps(first, position) if first else {}


def checked_traps(owner: HasTraps, position: PyTree) -> dict[str, Array]:
    traps = owner.find_traps(position)
    if not isinstance(traps, dict) or not all(
        isinstance(name, str) and (jnp.shape(found), jnp.result_type(found)) == ((), bool)
        for name, found in traps.items()
    ):
        raise TypeError("`find_traps` must return a dictionary of descriptions and single booleans")
    return traps


def relaxation_of(kernel: Kernel, start: PyTree) -> int | None:
    """Its own, or that of the fastest part which can tell."""
    if isinstance(kernel, HasWarmup):
        return kernel.relaxation_steps(start)
    parts = kernel.inner_kernels() if isinstance(kernel, HasParts) else ()
    guesses = (relaxation_of(part, start) for part in parts)
    return min((guess for guess in guesses if guess is not None), default=None)


def default_warmup(kernel: Kernel, start: PyTree) -> int:
    guess = relaxation_of(kernel, start)
    return USUAL_WARMUP if guess is None else min(guess, _LONGEST_DEFAULT_WARMUP)


def conserved_by(kernel: Kernel) -> str | None:
    """None if any part is ergodic."""
    found = [p.conserved() if isinstance(p, MayConserve) else None for p in innermost(kernel)]
    return found[0] if all(found) else None


def format_of(kernel: Kernel) -> Hashable:
    first = first_with(kernel, SharesState)
    return first.state_format() if first else None


def has_own_step(kernel: Kernel) -> bool:
    """Whether its `step` is a user's, of which the library knows only that it keeps the target."""
    return not type(kernel).step.__module__.startswith("jaxmc.")


def can_reverse(kernel: Kernel) -> bool:
    return (
        isinstance(kernel, MayBeReversible) and not has_own_step(kernel) and kernel.is_reversible()
    )


def state_at(kernel: Kernel, rng: Generator, state: PyTree) -> tuple[PyTree, Generator]:
    """A state from the same kernel at another beta, which may hold what depends on that beta."""
    return kernel.init(rng, kernel.position(state)) if format_of(kernel) is None else (state, rng)
