"""Sharing an ensemble between the processes of `jax.distributed`. With one, all is trivial.

`span` processes in a row hold the same chains, where a lattice is split over all their devices.
"""

import builtins
import contextlib
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxmc._checks import warn
from jaxmc._machine import idle_gpus
from jaxmc.mcmc.kernel import PyTree

_PIECE_BYTES = 2**24  # of all processes together: each of their devices gets a whole piece


def share(chains: int, span: int) -> int:
    return -(-chains * span // jax.process_count())


def own_chains(chains: int, span: int) -> np.ndarray:
    """The indices of this process's chains. The last repeats, so that all shares are equal."""
    count = share(chains, span)
    return np.minimum(np.arange(count) + count * (jax.process_index() // span), chains - 1)


def all_chains(own: PyTree, chains: int, span: int) -> PyTree:
    """From this process's rows of each array to everyone's."""

    def rows(array: np.ndarray) -> np.ndarray:
        each = _of_each(array)[::span]
        return each.reshape(len(each) * len(array), *array.shape[1:])[:chains]

    return jax.tree.map(rows, own)


def all_slabs(own: np.ndarray, span: int) -> np.ndarray:
    """From this process's part of a last axis to the whole."""
    return np.concatenate(list(_of_each(own)[jax.process_index() // span * span :][:span]), -1)


def least(*numbers: int) -> list[int]:
    """The smallest of each over all processes, so that they decide alike."""
    return _of_each(np.array(numbers)).min(0).tolist()


def is_leader() -> bool:
    return jax.process_index() == 0


def warn_of_idle_gpus() -> None:
    """In a cluster job, `jax.distributed.initialize` shows each process just one."""
    if not jax.distributed.is_initialized() or jax.default_backend() != "gpu":
        return
    if idle := idle_gpus(jax.local_device_count()):
        warn(
            f"{idle} of this node's GPUs stay idle, since JAX gives each task one: start a task "
            "for each GPU (--ntasks-per-node), or list each task's GPUs in JAX_LOCAL_DEVICE_IDS"
        )


@contextlib.contextmanager
def together() -> Iterator[None]:
    """If any process fails in here, all raise, where the others would wait for it for ever."""
    try:
        yield
    except Exception as error:
        kind = next(kind for kind in type(error).__mro__ if kind.__module__ == "builtins")
        _first_message(f"{kind.__name__} process {jax.process_index()}: {error}")
        raise
    if message := _first_message(""):
        name, _, reason = message.partition(" ")
        kind = getattr(builtins, name)
        raise (ValueError if issubclass(kind, UnicodeError) else kind)(reason)


def on_the_leader(work: Callable[[], None]) -> None:
    """The others wait here, since JAX's shutdown would give up on a slow leader after 300 s."""
    with together():
        if is_leader():
            work()


def _first_message(own: str) -> str:
    encoded = own.encode(errors="replace")
    longest = -least(-len(encoded))[0]
    each = _of_each(np.frombuffer(encoded.ljust(longest), np.uint8))
    return next(filter(None, (row.tobytes().decode().strip() for row in each)), "")


def _of_each(own: np.ndarray) -> np.ndarray:
    """Every process's array, along a new first axis."""
    count = jax.process_count()
    if count == 1:
        return own[None]
    # As bytes, since JAX would narrow 64-bit numbers.
    raw = np.ascontiguousarray(own).reshape(-1).view(np.uint8)
    found, step = np.empty((count, len(raw)), np.uint8), _PIECE_BYTES // count
    for at in range(0, len(raw), step):
        found[:, at : at + step] = multihost_utils.process_allgather(raw[at : at + step])
    return found.reshape(-1).view(own.dtype).reshape(count, *own.shape)
