"""The compiled programs of the driver. Each works on one block of chains."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array, lax

from jaxmc import compat
from jaxmc._memory import tree_bytes
from jaxmc._uint64 import Uint64
from jaxmc._xla import compiled, compiler_options, lanes, slabs
from jaxmc._xla.settings import at_full_precision, made_once
from jaxmc.engine.ladder import Ladder, at_each_beta
from jaxmc.engine.starts import Starts
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import traps_of
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.divergences import follows_gradients
from jaxmc.mcmc.kernel import PyTree, all_counts
from jaxmc.mcmc.leaves import as_record, with_keys
from jaxmc.mcmc.loop import as_carry, record_of
from jaxmc.rng import Generator

Observer = Callable[[PyTree], Any]
Record = dict[str, Array]

_FEW_CHAINS = 2**14
_CACHE_LINE = 64


class Chain(NamedTuple):
    """One, or a block of them with `(chains, ...)` in every leaf."""

    state: PyTree
    rng: Generator
    counts: tuple[Uint64, ...]
    """The fields of `Info`, and of a gradient sampler's `Faults`, summed over steps."""


def total_counts(counts: Sequence[Uint64]) -> np.ndarray:
    """Summed over chains."""
    return np.array([field.to_numpy().sum(0) for field in counts])


def counts_since(warmup_counts: np.ndarray | None, counts: Sequence[Uint64]) -> np.ndarray:
    """As `total_counts`, since the end of the warm-up; all zero before it."""
    total = total_counts(counts)
    return total - (total if warmup_counts is None else warmup_counts)


@at_full_precision  # first, since the precision is a part of the key of a trace
@eqx.filter_jit  # so that planning, starting and sampling share one trace
def step(kernel: Kernel, rng: Generator, state: PyTree) -> Any:
    state, info, rng = kernel.step(rng, state)
    return state, all_counts(info) if follows_gradients(kernel) else tuple(info), rng


def counted_step(kernel: Kernel, chain: Chain) -> Chain:
    state, info, rng = step(kernel, chain.rng, chain.state)
    return Chain(state, rng, tuple(map(Uint64.plus, chain.counts, info)))


def split(rng: Generator, chains: int) -> Generator:
    """On the host."""
    return jax.device_get(compiled(_split, runs_once=chains <= _FEW_CHAINS)(rng, chains))


def _split(rng: Generator, chains: int) -> Generator:
    return rng.split(chains)


@at_full_precision
def begin_chain(kernel: Kernel, starts: Starts, rng: Generator, index: Array) -> Chain:
    state, rng = starts.begin(kernel, rng, index)
    rng, state = as_carry(kernel, rng, state)
    info = eqx.filter_eval_shape(step, kernel, rng, state)[1]
    return Chain(state, rng, tuple(Uint64.of(0, field.shape) for field in info))


@at_full_precision
def measure(kernel: Kernel, observe: Observer | None, state: PyTree) -> Record:
    """The kernel's observables and the user's; the position itself if there are none."""
    if observe is None:
        return record_of(kernel, state)
    look = jax.vmap(observe) if isinstance(kernel, Ladder) else observe
    return joined(kernel, kernel.observe(state), as_record(look(kernel.position(state)), "value"))


def joined(kernel: Kernel, own: Record, extra: Record, also_taken: Sequence[str] = ()) -> Record:
    """What the kernel records, and what a user's `observe` does."""
    taken = {*own, *kernel.derived(), *also_taken} & extra.keys()
    if taken := compat.not_replaceable(taken, describe(kernel).users_records):
        raise ValueError(f"observe returns {min(taken)!r}, which the kernel has: give another name")
    if any(compat.RESERVED in name for name in extra):
        raise ValueError(f"the name of an observable must not hold a {compat.RESERVED}")
    return own | extra


def begin(kernel: Kernel, starts: Starts, rngs: Generator, indices: Array, batch: int) -> Chain:
    def one(arguments: tuple[Generator, Array]) -> Chain:
        return begin_chain(kernel, starts, *arguments)

    return laid_out(kernel, lax.map(one, (rngs, indices), batch_size=batch), {})[0]


def partition(leaf: Any, cut: int | None) -> jax.P:
    """The arrays of a block whose last axis is `cut` long are in slabs; all else is everywhere."""
    return slabs.spec(leaf.ndim) if leaf.ndim > 1 and leaf.shape[-1] == cut else jax.P()


def laid_out(kernel: Kernel, chains: Chain, rows: Record) -> tuple[Chain, Record]:
    """The results of a program, placed as the next one takes them."""
    if slabs.count() == 1:
        return chains, rows

    def placed(tree: PyTree, cut: int | None) -> PyTree:
        return jax.tree.map(lambda x: lax.with_sharding_constraint(x, partition(x, cut)), tree)

    return placed(chains, describe(kernel).long_axis(chains.rng)), placed(rows, None)


class Stretch(NamedTuple):
    """`records` times `thin` steps of a block."""

    kernel: Kernel
    observe: Observer | None
    chains: Chain
    records: Array | np.integer
    thin: Array | np.integer | None
    chains_last: bool


def advance(stretch: Stretch, rows: Record) -> tuple[Chain, Record]:
    """Take the steps, and record into a corner of `rows`, which are `(steps, chains, ...)`.

    Both counts are traced, so warm-up and chunks of every length share one compilation. That
    suits a CPU, where the test at the end of a loop costs nothing.
    """
    kernel, observe, chains, records, thin, chains_last = stretch
    carried = lanes.reversed_axes if chains_last else lambda chains: chains
    look = jax.vmap(lambda state: measure(kernel, observe, state))

    def step(_: Array, chains: Chain) -> Chain:
        return carried(jax.vmap(functools.partial(counted_step, kernel))(carried(chains)))

    def fill(row: Array, carry: tuple[Chain, Record]) -> tuple[Chain, Record]:
        chains, rows = carry
        chains = step(row, chains) if thin is None else lax.fori_loop(0, thin, step, chains)
        record = look(carried(chains.state))
        return chains, {
            k: lax.dynamic_update_index_in_dim(rows[k], record[k], row, 0) for k in rows
        }

    with lanes.wanted(chains_last):
        chains, rows = lax.fori_loop(0, records, fill, (carried(chains), rows))
    return laid_out(kernel, carried(chains), rows)


def blank_rows(record: Mapping[str, Any], capacity: int, chains: int) -> dict[str, np.ndarray]:
    """For `advance`. Rows a power of 2 apart would evict each other from a cache when read."""
    return {
        name: np.zeros((capacity, chains + _padding(chains, one), *one.shape), one.dtype)
        for name, one in record.items()
    }


def _padding(chains: int, one: Any) -> int:
    size = tree_bytes(one)
    return _CACHE_LINE // size if size and chains * size % (4 * _CACHE_LINE) == 0 else 0


@made_once
def compiled_advance(platform: str, on_one_core: bool) -> Callable[..., tuple[Chain, Record]]:
    """It uses up the rows, since fresh memory costs more than the steps of a small system."""
    options: Any = {"compiler_options": compiler_options(platform, on_one_core=on_one_core)}
    return eqx.filter_jit(advance, donate="all-except-first", **options)


def find_traps(kernel: Kernel, states: PyTree, batch: int) -> dict[str, Array]:
    def of_rung(rung: Kernel, state: PyTree) -> dict[str, Array]:
        return traps_of(rung, rung.position(state))

    each = functools.partial(at_each_beta, kernel, of_rung)
    return lax.map(each, with_keys(states), batch_size=batch)
