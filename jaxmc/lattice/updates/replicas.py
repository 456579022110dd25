"""Several replicas of one sample in each chain, and their overlaps."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import some_of, whole_number
from jaxmc._saving import Saved
from jaxmc.lattice.contract.hints import HasOverlap, disordered, hints_of
from jaxmc.lattice.contract.model import graph_of, position_shapes
from jaxmc.lattice.geometry import waves
from jaxmc.lattice.storage.overlaps import Products, products, spins_in
from jaxmc.lattice.storage.packed import Words
from jaxmc.lattice.updates.kernel import model_of, required_model, storage_of
from jaxmc.lattice.updates.starts import is_ordered
from jaxmc.mcmc import Derived, Info, Kernel
from jaxmc.mcmc import capabilities as has
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import OfAllSamples, PyTree
from jaxmc.mcmc.scouting import Samples, Scouting
from jaxmc.rng import Generator

MEASURES = ("length_ratio", "overlap_distribution")
_MOST_BINS = 65


class Copies(NamedTuple):
    """Replicas are the first axis of both."""

    states: PyTree
    rngs: Generator


class Replicas(
    Kernel, has.HasParts, has.HasReplicas, has.HasScouts, has.HasTraps, has.SharesState, Saved
):
    """Each chain holds `count` replicas with the same couplings, and `kernel` moves each of them.

    The model is `SpinGlass`, `Ising` or a `Hamiltonian`, whose `s` is the function of its order.
    With `q = Σ s·s' / V` for two replicas, a run records
    `overlap`, `overlap_squared`, `overlap_fourth` and `link_overlap`, as means over all pairs, and
    the model's own observables of the first replica. It estimates `glass_susceptibility`, which is
    `V [<q²>]`, and `overlap_kurtosis`, `[<q⁴>] / [<q²>]²`. `measure` may add "length_ratio", and
    "overlap_distribution", the density `P(q)` at each of `overlaps`.

    A position has the replicas along its first axis. A start may also be one for all of them. In
    `jaxmc.Tempering(Replicas(kernel))`, each replica swaps by itself.

    Args:
        kernel: The update of one replica.
        count: Replicas in each chain.
        measure: The names of further observables of the overlap.
    """

    kernel: Kernel
    count: int = eqx.field(static=True)
    measure: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self, kernel: Kernel, count: int = 2, *, measure: str | Sequence[str] = ()
    ) -> None:
        if not isinstance(kernel, Kernel) or not isinstance(model_of(kernel), HasOverlap):
            raise TypeError("replicas need an update of SpinGlass, Ising or a Hamiltonian")
        if has.first_with(kernel, has.HasReplicas) or has.first_with(kernel, has.HasBetas):
            raise TypeError("put replicas directly around the updates: Tempering(Replicas(kernel))")
        self.kernel, self.count = kernel, whole_number("count", count, least=2, most=1024)
        self.measure = some_of("overlap to measure", measure, MEASURES)
        if "overlap_distribution" in self.measure and not self._model.overlaps_as_signs():
            raise ValueError("overlap_distribution needs two states, whose overlap is ±1 at a site")
        if "length_ratio" in self.measure:
            waves.with_a_ring(self._model.lattice, "length_ratio")
            if "length_ratio" in hints_of(self._model).extras():
                raise ValueError("measure length_ratio of the spins or of the overlap, not of both")

    @property
    def _model(self) -> Any:
        return required_model(self.kernel)

    @property
    def overlaps(self) -> np.ndarray:
        """The mean `q` of each bin of `overlap_distribution`."""
        size = self._model.lattice.size
        bins = _bin_of(np.arange(size + 1), size)
        return np.bincount(bins, np.linspace(-1, 1, size + 1)) / np.bincount(bins)

    def inner_kernels(self) -> list[Kernel]:
        return [self.kernel]

    def state_format(self) -> Hashable:
        return self.count, has.format_of(self.kernel)

    def init(self, rng: Generator, start: PyTree = None) -> tuple[Copies, Generator]:
        model, axis = self._model, 0 if self._is_stacked(start) else None
        if disordered(model) and (start is None or isinstance(start, str)):
            state, rng = self.kernel.init(rng, start)
            sample = self.kernel.position(state)

            def draw(rng: Generator) -> PyTree:
                return model.with_disorder_of(
                    self._model.start(rng, not is_ordered(start))[0], sample
                )

            rngs = rng.split(self.count + 1)
            start, axis, rng = jax.vmap(draw)(rngs[1:]), 0, rngs[0]
        rngs = rng.split(self.count + 1)
        if axis is None:
            return Copies(*jax.vmap(lambda own: self.kernel.init(own, start))(rngs[1:])), rngs[0]
        return Copies(*jax.vmap(self.kernel.init)(rngs[1:], start)), rngs[0]

    def _is_stacked(self, start: PyTree, leading: int = 0) -> bool:
        if start is None or isinstance(start, str):
            return False
        one = position_shapes(self._model)
        shape = np.shape(jax.tree.leaves(start)[0])[leading:]
        if (is_stacked := len(shape) > jax.tree.leaves(one)[0].ndim) and shape[0] != self.count:
            raise ValueError(f"a start must hold {self.count} replicas or one, not {shape[0]}")
        return is_stacked

    def check_starts(self, positions: PyTree) -> None:
        if not self._is_stacked(positions, 1):
            return self.kernel.check_starts(positions)
        if disordered(self._model):
            disorder = np.asarray(self._model.disorder_of(positions))
            if (disorder != disorder[:, :1]).any():
                raise ValueError("the replicas of a chain must all have the same couplings")
        self.kernel.check_starts(jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), positions))

    def step(self, rng: Generator, state: Copies) -> tuple[Copies, Info, Generator]:
        states, info, rngs = jax.vmap(self.kernel.step)(state.rngs, state.states)
        return Copies(states, rngs), jax.tree.map(lambda x: x.sum(0, dtype=x.dtype), info), rng

    def position(self, state: Copies) -> PyTree:
        return jax.vmap(self.kernel.position)(state.states)

    def energy(self, state: Copies) -> tuple[Array, Array]:
        return self._model.beta, jax.vmap(lambda one: self.kernel.energy(one)[1])(state.states)

    def rearranged(self, state: Copies, move: Callable[[Array], Array]) -> Copies:
        states = state.states
        if isinstance(states, Words):  # the couplings are the same at all betas
            return state._replace(states=states._replace(spins=tuple(map(move, states.spins))))
        return state._replace(states=jax.tree.map(move, states))

    def observe(self, state: Copies) -> dict[str, Array]:
        lattice, pairs = self._model.lattice, self._products(state)
        q = pairs.total.astype(float) / lattice.size
        each = {"overlap": q, "overlap_squared": q**2, "overlap_fourth": q**4}
        bonds = max(1, int(graph_of(self._model).degrees().sum()) // 2)
        each["link_overlap"] = pairs.links.astype(float) / bonds
        if "length_ratio" in self.measure:
            is_isotropic = hints_of(self._model).is_isotropic()
            mode = jax.vmap(lambda one: waves.lowest_mode(lattice, one[None], is_isotropic))
            each["overlap_lowest_mode"] = mode(pairs.each)
        if "overlap_distribution" in self.measure:
            bins = _bin_of(np.arange(lattice.size + 1), lattice.size)
            found = jnp.asarray(bins)[((lattice.size + pairs.total) // 2).astype(jnp.int32)]
            heights = jnp.asarray(lattice.size / 2 / np.bincount(bins), q.dtype)
            each["overlap_distribution"] = jax.nn.one_hot(found, len(heights)) * heights[None]
        first = self.kernel.observe(jax.tree.map(lambda leaf: leaf[0], state.states))
        return first | {name: values.mean(0) for name, values in each.items()}

    def _products(self, state: Copies) -> Products:
        """Of all pairs of replicas."""
        stored = self._model, storage_of(self.kernel, state.states)
        spins, gaps = (
            jax.vmap(functools.partial(spins_in, *stored))(state.states),
            range(1, self.count),
        )
        first = jax.tree.map(lambda x: jnp.concatenate([x[:-gap] for gap in gaps]), spins)
        second = jax.tree.map(lambda x: jnp.concatenate([x[gap:] for gap in gaps]), spins)
        return jax.vmap(functools.partial(products, *stored))(first, second)

    def derived(self) -> dict[str, Derived]:
        def of(*names: str) -> Callable[..., tuple[Array, ...]]:
            return lambda trace: tuple(trace[name] for name in names)

        size, extent = self._model.lattice.size, self._model.lattice.shape[0]
        found: dict[str, Derived] = {
            "glass_susceptibility": OfAllSamples(of("overlap_squared"), lambda q2: size * q2),
            "overlap_kurtosis": OfAllSamples(
                of("overlap_squared", "overlap_fourth"), lambda q2, q4: q4 / q2**2
            ),
        }
        if "length_ratio" in self.measure:
            found["length_ratio"] = OfAllSamples(
                of("overlap_squared", "overlap_lowest_mode"),
                lambda q2, lowest: waves.length_ratio(extent, size * q2, lowest),
            )
        return self.kernel.derived() | found

    def find_traps(self, position: PyTree) -> dict[str, Array]:
        each = jax.vmap(functools.partial(has.traps_of, self.kernel))(position)
        return {name: found.any() for name, found in each.items()}

    def scouting(self) -> Scouting:
        return _FromBothSides(self, describe(self.kernel).scouting())


class _FromBothSides(Scouting):
    """Equal replicas approach the overlap from above, and unrelated ones from below."""

    replicas: Replicas
    inner: Scouting

    def has_scouts(self, start: PyTree) -> bool:
        return self.inner.has_scouts(start)

    def start(
        self, rng: Generator, start: PyTree, twin: Generator, index: Array
    ) -> tuple[PyTree, Generator]:
        is_named = start is None or isinstance(start, str)
        if is_named and not (is_ordered(start) and disordered(self.replicas._model)):
            return self.inner.start(rng, start, twin, index)
        if self.replicas._is_stacked(start):
            start = jax.tree.map(lambda leaf: leaf[0], start)
        rngs = rng.split(self.replicas.count + 1)
        return jax.vmap(lambda own: self.inner.start(own, start, twin, index)[0])(rngs[1:]), rngs[0]

    def phase_count(self) -> int:
        return self.inner.phase_count()

    def start_in_phase(self, start: PyTree, twin: Generator, phase: Array) -> PyTree:
        is_stacked = self.replicas._is_stacked(start)
        one = jax.tree.map(lambda leaf: leaf[0], start) if is_stacked else start
        return self.inner.start_in_phase(one, twin, phase)

    def distances(self, state: Copies) -> Array:
        return self.inner.distances(jax.tree.map(lambda leaf: leaf[0], state.states))

    def outweighed(self, chains: Samples, scouts: Samples, astray: np.ndarray) -> np.ndarray:
        return self.inner.outweighed(chains, scouts, astray)

    def is_vital(self, name: str) -> bool:
        return name in ("overlap_squared", "link_overlap") or self.inner.is_vital(name)

    def excused(self, chains: Samples, scouts: Samples, astray: np.ndarray) -> np.ndarray:
        return self.inner.excused(chains, scouts, astray)


def _bin_of(agreeing: np.ndarray, size: int) -> np.ndarray:
    """From the number of sites at which two replicas agree. `q` and `-q` get mirrored bins."""
    half = (min(size + 1, _MOST_BINS) - 1) / 2
    return (
        agreeing
        if size < _MOST_BINS
        else np.round((2 * agreeing / size - 1) * half).astype(int) + int(half)
    )
