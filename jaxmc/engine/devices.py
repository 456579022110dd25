"""Which devices run a block of chains: one alone, or several that each hold a slab of a state."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmc._checks import whole_number
from jaxmc._xla import default_platform, platform_of, slabs, tracing_for
from jaxmc.engine import hosts
from jaxmc.engine.chunk import partition
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasReplicas, first_with, innermost
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.leaves import with_keys, without_keys
from jaxmc.mcmc.parameters import OneTarget
from jaxmc.rng import Generator

Devices = int | Sequence[Any] | jax.sharding.Mesh | None


class DeviceGroup(NamedTuple):
    devices: tuple[Any, ...]
    platform: str
    """The one that its programs are written for."""
    cut: int | None = None
    """With several devices, the length of the last axis of the arrays that they share out."""

    @property
    def is_cpu(self) -> bool:
        return self.platform == "cpu"

    @property
    def span(self) -> int:
        """The number of processes that own its devices."""
        return len({device.process_index for device in self.devices})

    @contextlib.contextmanager
    def tracing(self) -> Iterator[None]:
        """Programs that are traced or called in here are meant for this group."""
        on_mesh = jax.set_mesh(_mesh(self.devices)) if self.cut else contextlib.nullcontext()
        with tracing_for(self.platform), on_mesh:
            yield

    def sharding(self, leaf: Any, *, is_state: bool = False) -> jax.sharding.Sharding:
        if not self.cut:
            return jax.sharding.make_single_device_sharding(self.devices[0])
        spec = partition(leaf, self.cut if is_state else None)
        return jax.NamedSharding(_mesh(self.devices), spec)

    def put(self, tree: PyTree, *, is_state: bool = False) -> PyTree:
        """From the host to the devices."""

        def one(leaf: Any) -> jax.Array:
            # Unlike `device_put`, this does not wait for the processes of other groups.
            where = self.sharding(leaf, is_state=is_state)
            return jax.make_array_from_callback(leaf.shape, where, np.asarray(leaf).__getitem__)

        if not self.cut:
            return with_keys(jax.device_put(tree, self.devices[0]))
        return with_keys(jax.tree.map(one, tree))

    def get(self, tree: PyTree) -> PyTree:
        """Back to the host. If it spans processes, all of them must ask together."""

        def one(leaf: Any) -> np.ndarray:
            if isinstance(leaf, np.ndarray) or leaf.is_fully_replicated:
                return np.asarray(leaf)
            shards = sorted(leaf.addressable_shards, key=lambda shard: shard.index[-1].start)
            return hosts.all_slabs(np.concatenate([x.data for x in shards], -1), self.span)

        tree = without_keys(tree)
        return jax.device_get(tree) if self.span == 1 else jax.tree.map(one, tree)


@functools.cache
def _mesh(devices: tuple[Any, ...]) -> jax.sharding.Mesh:
    return jax.sharding.Mesh(np.array(devices), slabs.AXIS)


def choose_groups(
    kernel: Kernel, rng: Generator, devices: Devices, split: int
) -> list[DeviceGroup]:
    """This process's. Where it has too few devices, its group takes in the next processes."""
    if whole_number("split", split, least=1) == 1:
        return groups_of(kernel, rng, choose_devices(devices), 1)
    own = choose_devices(devices) if devices is not None else _all_local_devices()
    if len(own) >= split:
        return groups_of(
            kernel, rng, own[: len(own) // split * split] if devices is None else own, split
        )
    span, processes = split // len(own), jax.process_count()
    if split % len(own) or processes % span:
        raise ValueError(
            f"split is {split}, but {processes} process{'es' * (processes > 1)} with "
            f"{len(own)} device{'s' * (len(own) > 1)} cannot form groups of {split}"
        )
    platform, first = own[0].platform, jax.process_index() // span * span
    places = [jax.local_devices(backend=platform).index(device) for device in own]
    others = (jax.local_devices(process, platform) for process in range(first, first + span))
    return groups_of(kernel, rng, [theirs[place] for theirs in others for place in places], split)


def groups_of(
    kernel: Kernel, rng: Generator, devices: Sequence[Any], split: int
) -> list[DeviceGroup]:
    if len(devices) % split:
        raise ValueError(f"{len(devices)} devices cannot form groups of {split}, as split asks")
    cut = _cut_axis(kernel, rng, split) if split > 1 else None
    members = (tuple(devices[k : k + split]) for k in range(0, len(devices), split))
    return [DeviceGroup(group, platform_of(group[0]), cut) for group in members]


def _cut_axis(kernel: Kernel, rng: Generator, count: int) -> int | None:
    """Its length, or an error unless every part can work on `count` slabs."""
    if first_with(kernel, HasReplicas):
        raise ValueError("replicas cannot be split over devices: share the chains between them")
    if isinstance(kernel, OneTarget):
        raise ValueError(f"{type(kernel).__name__} cannot be split over devices: share the chains")
    for part in innermost(kernel):
        if (size := describe(part).long_axis(rng)) is None:
            raise ValueError(
                f"this {type(part).__name__} cannot be split over devices. That takes checkerboard "
                "sweeps of a site model, on a lattice whose colours are of one size: no clusters, "
                "gauge links or odd periodic extents; and no magnet with many neighbours or dipoles"
            )
        if size % count:
            raise ValueError(
                f"split is {count}, but must divide {size:,}: a colour of this lattice is stored "
                "as that many words or sites"
            )
    return describe(kernel).long_axis(rng)


def _all_local_devices() -> list[Any]:
    return jax.local_devices(backend=default_platform())


def choose_devices(devices: Devices) -> list[Any]:
    local = jax.local_devices()
    if devices is None:
        default: Any = jax.config.jax_default_device  # type: ignore[attr-defined]
        return _all_local_devices() if not default or isinstance(default, str) else [default]
    if isinstance(devices, jax.sharding.Mesh):
        devices = devices.local_devices
    if isinstance(devices, Sequence):
        if not devices or any(device not in local for device in devices):
            raise ValueError(f"devices must be a count, or some of jax.local_devices(): {local}")
        return list(devices)
    if whole_number("devices", devices, least=1) > len(local):
        raise ValueError(f"devices is {devices}, but JAX has only {len(local)} here: {local}")
    return local[:devices]
