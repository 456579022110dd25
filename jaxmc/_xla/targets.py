"""Accelerators that XLA can compile for on a machine that has none."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

MOST_DEVICES = 8  # in one host

# Without these, libtpu asks a cloud's metadata server where it is.
_OFFLINE = {
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_HOSTNAMES": "localhost",
}
_GPU_SHARE = 0.75  # of its memory, which JAX takes unless it is told otherwise
_V5E_BYTES = int(15.75 * 2**30)


class Gpu(NamedTuple):
    """What XLA needs to know of one."""

    name: str
    capability: str
    cores: int
    units_per_core: int
    gigahertz: float
    memory: int
    bytes_per_second: int
    cache: int
    shared_per_core: int

    def description(self) -> str:
        """As XLA's `GpuTargetConfigProto`."""
        numbers = {
            "core_count": self.cores,
            "fpus_per_core": self.units_per_core,
            "clock_rate_ghz": self.gigahertz,
            "device_memory_size": self.memory,
            "memory_bandwidth": self.bytes_per_second,
            "l2_cache_size": self.cache,
            "shared_memory_per_core": self.shared_per_core,
            "shared_memory_per_block_optin": self.shared_per_core - 2**10,
            "shared_memory_per_block": 48 * 2**10,
            "threads_per_warp": 32,
            "threads_per_block_limit": 2**10,
            "threads_per_core_limit": 2**11,
            **{f"registers_per_{part}_limit": 2**16 for part in ("block", "core")},
            **{f"block_dim_limit_{k}": 2**n - 1 for k, n in zip("xyz", (31, 16, 16), strict=True)},
            **{f"thread_dim_limit_{k}": 2**n for k, n in zip("xyz", (10, 10, 6), strict=True)},
            **{f"{part}_version": '"13.0.0"' for part in ("driver", "runtime")},
        }
        fields = " ".join(f"{name}: {value}" for name, value in numbers.items())
        return (
            f"gpu_device_info {{ cuda_compute_capability {{ {self.capability} }} {fields} }} "
            f'platform_name: "CUDA" device_description_str: "{self.name}" '
            "dnn_version_info { major: 9 minor: 10 }"
        )


GPUS = {
    "h100": Gpu(
        name="NVIDIA H100 80GB HBM3",
        capability="major: 9 feature_extension: ACCELERATED_FEATURES",
        cores=132,
        units_per_core=128,
        gigahertz=1.98,
        memory=84_942_979_072,
        bytes_per_second=3_352_320_000_000,
        cache=50 * 2**20,
        shared_per_core=228 * 2**10,
    ),
    "a100": Gpu(
        name="NVIDIA A100-SXM4-80GB",
        capability="major: 8",
        cores=108,
        units_per_core=64,
        gigahertz=1.41,
        memory=85_000_000_000,
        bytes_per_second=2_039_000_000_000,
        cache=40 * 2**20,
        shared_per_core=164 * 2**10,
    ),
}
TARGETS = (*GPUS, "v5e")


def usable_bytes(target: str) -> int:
    return int(_GPU_SHARE * GPUS[target].memory) if target in GPUS else _V5E_BYTES


@contextlib.contextmanager
def absent_devices(target: str, count: int) -> Iterator[list[Any]]:
    """Devices of one host, for which programs compile in here, but on which none can run."""
    before = {name: os.environ[name] for name in _OFFLINE if name in os.environ}
    os.environ.update(_OFFLINE)
    try:
        yield _devices(target, count)
    finally:
        for name in _OFFLINE:
            del os.environ[name]
        os.environ.update(before)


def _devices(target: str, count: int) -> list[Any]:
    options: dict[str, Any]
    try:
        from jax.experimental import topologies  # which a later JAX may move

        if target in GPUS:
            options = {"target_config": GPUS[target].description(), "topology": f"1x1x{count}"}
            return topologies.get_topology_desc(platform="cuda", **options).devices
        options = {"chips_per_host_bounds": (2, 4, 1)} if count > 4 else {}
        shape = "2x4" if count > 4 else "2x2"
        return topologies.get_topology_desc(f"v5e:{shape}", "tpu", **options).devices[:count]
    except (ImportError, RuntimeError, NotImplementedError, ValueError) as error:
        raise ValueError(
            f"there is no compiler for {target} here: with Python 3.12 or newer on Linux, install "
            f"the extra jaxmc[compile] ({str(error).splitlines()[0]})"
        ) from error
