"""Steering XLA towards the programs that are fast, and around its faults.

`cpu`, `gpu` and `tpu` hold the same functions, which give the same results and say why they are
written as they are. A program is traced with those of the device that is to run it.
"""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax import Array, lax

from jaxmc._xla import cpu, gpu, lanes, slabs, tpu
from jaxmc._xla.settings import at_full_precision, made_once

T = TypeVar("T")

TRUSTED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
"""For a gather or a scatter whose indices are known to be valid."""

# A part of the key under which JAX keeps a trace. None stands for the default device's platform.
_PLATFORM = jax.make_user_context(None)


def default_platform() -> str:
    default: Any = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(default, "platform", default or jax.default_backend())


def for_cpu() -> bool:
    """Whether the program that is being traced is meant for a CPU."""
    return _tricks() is cpu


def for_tpu() -> bool:
    return _tricks() is tpu


def tracing_for(platform: str) -> contextlib.AbstractContextManager[None]:
    """In this thread. A CPU also runs the programs of an accelerator, which is how we test them."""
    return _PLATFORM(None if platform == default_platform() else platform)


def platform_of(device: Any) -> str:
    """Whose programs it is to run."""
    return device.platform if device.platform != "cpu" else _PLATFORM.value or "cpu"


def _tricks() -> Any:
    return {"cpu": cpu, "tpu": tpu}.get(_PLATFORM.value or default_platform(), gpu)


def compiler_options(platform: str, *, on_one_core: bool = False) -> dict[str, Any] | None:
    """For an outermost `jit`."""
    options = cpu.WIDE_VECTORS + cpu.WHOLE_LOOPS * on_one_core
    return cpu.if_accepted(options) if platform == "cpu" else None


def unoptimised() -> dict[str, Any]:
    """The options for a program that runs once, on little data."""
    return cpu.if_accepted(cpu.UNOPTIMISED)


@made_once
def compiled(function: Callable[..., T], *, runs_once: bool) -> Callable[..., T]:
    """`eqx.filter_jit`. A CPU's program that `runs_once`, on little data, is not optimised."""
    options: Any = {"compiler_options": unoptimised() if runs_once else None}
    return eqx.filter_jit(at_full_precision(function), **options)


def stored(arrays: Sequence[Array]) -> Sequence[Array]:
    """The same arrays, of one shape. Put it where their users should not each compute them."""
    return _tricks().stored(arrays)


def idle_lanes(size: int) -> int:
    """How many more values make a short loop over `size` faster, by filling its last vector."""
    left_over = size % lanes.WIDTH
    is_worth_it = for_cpu() and left_over > lanes.WIDTH // 2 and size < lanes.WIDTH**2
    return (lanes.WIDTH - left_over) * is_worth_it


def side_by_side(function: Callable[[Any], T], own: Any, rows: int) -> T:
    """`function(own)` with chains last, for long loops over so many `rows` of each."""
    return lanes.side_by_side(function, own, rows if for_cpu() else None)


def apart(function: Callable[[T], Array], array: T) -> Array:
    """`function(array)`, whose shuffling must not slow down the loops that use its result."""
    return _tricks().apart(function, array)


def stored_flags(flags: Sequence[Array]) -> Callable[[], Sequence[Array]]:
    """For int32 zeros and ones that a loop reads: a function that gives them back."""
    return _tricks().stored_flags(flags)


def repeated(function: Callable[[Array], Array], times: int, array: Array) -> Array:
    """`function` applied a few `times`, each in a pass of its own."""
    return _tricks().repeated(function, times, array)


def short_scan(body: Callable[[T, Any], T], carry: T, rows: Any) -> T:
    """The last carry of a `lax.scan` over a few dozen rows."""
    return _tricks().short_scan(body, carry, rows)


def written(array: Array, parts: Sequence[Array], start: Any, axis: int) -> Array:
    """`array`, with the parts one after another from `start` on."""
    return _tricks().written(array, parts, start, axis)


def kept_in_loop(tree: T) -> T:
    """The same small arrays, for a loop that computes many constants from them."""
    return _tricks().kept_in_loop(tree)


def in_each_lane(tree: T, places: Array) -> T:
    """The same uint32s, for arithmetic with `places`. The first must be one of a chain's own."""
    if not isinstance(places, jax.core.Tracer):  # outside `jit`, nothing fuses
        return tree
    # On slabs, a CPU too would store the words that several blocks of a draw have in common.
    return (gpu if slabs.count() > 1 else _tricks()).in_each_lane(tree, places)


def rotations(values: Array, shifts: Sequence[int], ends: slabs.Ends | None) -> Iterable[Array]:
    """`roll(values, -shift)` along the last axis, for each shift; `ends` replace what wraps."""
    return _tricks().rotations(values, shifts, ends)


def by_component(function: Callable[..., Array], *vectors: Any) -> Array:
    """`function(*vectors)`, which treats each entry of their first axis by itself."""
    return _tricks().by_component(function, *vectors)


def flipped(words: Array, flips: Array) -> tuple[Array, Array]:
    """`words ^ flips`, and how many bits of each word that changes."""
    return _tricks().flipped(words, flips)


def tallied(values: Array, counts: Sequence[Any]) -> tuple[Array, Sequence[Any]]:
    """The same new values of some sites, and the masks or counts that their update gave."""
    return _tricks().tallied(values, counts)


def totals(colours: Sequence[Sequence[Any]]) -> Array:
    """From each colour's `tallied` counts, the int32 sum of each kind."""
    return _tricks().totals(colours)


def site_total(terms: Sequence[Array]) -> Array:
    """The sum of these arrays, and over their last axis."""
    return _tricks().site_total(terms)


def site_count(flags: Array) -> Array:
    """How many are set, as an int32."""
    return _tricks().site_count(flags)


def fused_sums(counts: Sequence[Array]) -> Sequence[Array]:
    """The sums of vectors of 32-bit counts, each below 2³¹, in the loop that computes them."""
    return slabs.summed(_tricks().fused_sums, counts)


def mulhi(a: Array, b: Any) -> Array:
    """The high word of a product of uint32s. jax 0.10 cannot compile its own on a mesh."""
    if jax.__version_info__ >= (0, 12) or jax.sharding.get_abstract_mesh().empty:
        return lax.mulhi(a, b)
    a_high, a_low, b_high, b_low = a >> 16, a & 0xFFFF, b >> 16, b & 0xFFFF
    middle = a_high * b_low + (a_low * b_low >> 16)
    return a_high * b_high + (middle >> 16) + ((middle & 0xFFFF) + a_low * b_high >> 16)
