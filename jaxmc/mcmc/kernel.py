"""The contract between a Markov kernel and whatever runs it."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc.mcmc.parameters import Laddered, StepSize
from jaxmc.rng import Generator

PyTree = Any


class Faults(NamedTuple):
    """Counts of the trajectories that a gradient sampler could not follow."""

    divergent: Any
    unstable: Any
    """Those of the divergent ones that show a region too stiff for the kernel."""
    nan_gradient: Any


class _Moves(NamedTuple):
    accepted: Array
    proposed: Array
    invalid: Array
    clipped: Array


class Info(_Moves):
    """Counts of one step's moves: scalars, or vectors with an entry for each part of a kernel.

    As a pytree it also holds a gradient sampler's counts of divergences and NaN gradients. So add
    the counts of several steps with `jax.tree.map`.

    Attributes:
        accepted: Moves that were taken.
        proposed: Moves that were tried.
        invalid: Proposals that were rejected because their log-density was NaN or infinite.
        clipped: Proposals to which the acceptance rule gave a probability above Metropolis'.
    """

    _faults: Faults | None = None

    @classmethod
    def of(
        cls,
        accepted: ArrayLike,
        proposed: ArrayLike = 1,
        invalid: ArrayLike = 0,
        clipped: ArrayLike = 0,
    ) -> "Info":
        """The counts of a step of your own.

        Args:
            accepted, proposed, invalid, clipped: A whole number or a boolean, for the field of that
                name.

        Returns:
            An `Info` of integer arrays.
        """
        return cls(*(jnp.asarray(n, jnp.int32) for n in (accepted, proposed, invalid, clipped)))

    def _replace(self, **changes: Any) -> "Info":  # type: ignore[override]
        return with_faults(Info(**self._asdict() | changes), self._faults)


def with_faults(info: Info, faults: Faults | None) -> Info:
    found = Info(*info)
    found._faults = faults
    return found


def all_counts(info: Info) -> tuple[Any, ...]:
    """Its fields, and then its `Faults`. Every `Info` has both, so that any two can be added."""
    none: Any = info.clipped
    none = np.zeros(none.shape, none.dtype) if isinstance(none, Array | np.ndarray) else none
    return *info, *(info._faults or [none] * len(Faults._fields))


_KEYS = [jax.tree_util.GetAttrKey(name) for name in Info._fields + Faults._fields]
jax.tree_util.register_pytree_with_keys(
    Info,
    lambda info: (list(zip(_KEYS, all_counts(info), strict=True)), None),
    lambda _, counts: with_faults(Info(*counts[:4]), Faults(*counts[4:])),  # type: ignore[index]
)


class Move(NamedTuple):
    """A proposal: of the whole position, or of one coordinate or site if the kernel moves one.

    Attributes:
        current: Where the chain is.
        proposed: Where it would go.
    """

    current: PyTree
    proposed: PyTree
    log_ratio: Array
    """The log of the Hastings ratio."""
    probability: Array
    """Of being accepted."""


class Derived(NamedTuple):
    """A quantity that is a function of means: `function(*(mean(s) for s in series(trace)))`.

    Attributes:
        series: From the records, by name, to a tuple of arrays. It acts on each record apart.
        function: From their means to the quantity.
    """

    series: Callable[[Mapping[str, Array]], tuple[Array, ...]]
    function: Callable[..., Array]
    centred: bool = False
    """Whether a shift of the observables changes nothing, as in a variance."""


class OfAllSamples(Derived):
    """With disorder, the function is of means over all samples, and not of each sample's own."""


def series_of(derived: Derived, trace: Mapping[str, Any], axes: Any = (0, 1)) -> tuple[Array, ...]:
    """Centred where that is allowed, or in float32 `<x²> - <x>²` would lose its digits."""
    if derived.centred:
        trace = {name: x - _centre(x, axes) for name, x in trace.items()}
    return derived.series(trace)


def _centre(records: Any, axes: Any) -> Any:
    if not isinstance(records, np.ndarray) or records.dtype.kind not in "fc":
        return records.mean(axes, keepdims=True)
    # NumPy's sums along a first axis would lose digits.
    return records.mean(axes, np.result_type(records, float), keepdims=True).astype(records.dtype)


def centred_series(derived: Derived, trace: Mapping[str, Any]) -> Callable[..., tuple[Array, ...]]:
    """`series_of` for any piece of a trace that NumPy holds."""
    if not derived.centred:
        return derived.series
    means = {k: x.mean((0, 1), np.result_type(x, float), keepdims=True) for k, x in trace.items()}
    return lambda piece: derived.series({k: x - jnp.asarray(means[k]) for k, x in piece.items()})


class Kernel(Laddered):
    """Moves one chain. All methods are pure: `jit`, `vmap` or `scan` them freely.

    A subclass defines `init` and `step`, and `position` if its state holds more than that.

    `grad` through `step` holds every random choice fixed, such as whether a move is accepted. So it
    is 0 for discrete values and biased for others, and the library's kernels warn of it. For the
    derivative of an average, use `jaxmc.expectation`.
    """

    @abc.abstractmethod
    def init(self, rng: Generator, start: PyTree) -> tuple[PyTree, Generator]:
        """Begin a chain.

        Args:
            rng: The generator to draw from.
            start: A position, a name such as "hot", or None for the default.

        Returns:
            The state there, and the next generator.
        """

    @abc.abstractmethod
    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        """One transition that leaves the target invariant.

        Args:
            rng: The generator to draw from.
            state: That of one chain, from `init` or `step`.

        Returns:
            The new state, an `Info` with the counts of its moves, and the next generator.
        """

    def position(self, state: PyTree) -> PyTree:
        """The point in the target's space. The rest of a state is the kernel's own affair.

        Args:
            state: That of one chain, from `init` or `step`.

        Returns:
            The position; by default the state itself.
        """
        return state

    def observe(self, state: PyTree) -> dict[str, Array]:
        """What every run records.

        Args:
            state: That of one chain, from `init` or `step`.

        Returns:
            The observables by name. If there are none, a run records the position.
        """
        return {}

    def derived(self) -> dict[str, Derived]:
        """Quantities that a run can estimate from what `observe` records."""
        return {}

    def check_starts(self, positions: PyTree) -> None:
        """Raise if a chain cannot start at one of `positions`. Called outside `jit`.

        Args:
            positions: Starts, along the first axis.
        """

    def moves(self, rng: Generator, state: PyTree) -> tuple[list[Move | None], Generator]:
        """Trial moves that are not taken, for tuning and checks.

        Args:
            rng: The generator to draw from.
            state: That of one chain, from `init` or `step`.

        Returns:
            A list with a batch of `Move` or None for each part, and the next generator.
        """
        return [None], rng

    def energy(self, state: PyTree) -> tuple[Array, Array]:
        """The two factors in the weight `exp(-beta H)`, for tempering.

        Args:
            state: That of one chain, from `init` or `step`.

        Returns:
            `beta` and `H`.
        """
        raise TypeError(f"{type(self).__name__} has no beta, so it cannot be tempered")

    @property
    def step_size(self) -> Array:
        """The value of the kernel's one step size; after tuning several betas, one for each."""
        sizes = step_sizes(self)
        if len(sizes) != 1:
            raise AttributeError(f"this {type(self).__name__} has {len(sizes)} step sizes, not one")
        return sizes[0].value


def step_sizes(kernel: Kernel) -> list[StepSize]:
    return list(filter(_is_step_size, jax.tree.leaves(kernel, is_leaf=_is_step_size)))


def with_step_sizes(kernel: Kernel, sizes: list[StepSize]) -> Kernel:
    new = iter(sizes)
    return jax.tree.map(
        lambda x: next(new) if _is_step_size(x) else x, kernel, is_leaf=_is_step_size
    )


def _is_step_size(node: Any) -> bool:
    return isinstance(node, StepSize)
