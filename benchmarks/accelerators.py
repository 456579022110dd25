"""Estimates for an H100, from its compiler and without one. It needs the extra `compile`."""

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxmc
from jaxmc import lattice, mcmc, models
from jaxmc._xla import hlo
from jaxmc._xla.targets import GPUS

H100 = GPUS["h100"]
# Each core issues 128 instructions a cycle, but has integer units for only half of that.
INSTRUCTIONS_PER_NS = H100.cores * H100.units_per_core * H100.gigahertz / 2
LAUNCH_NS = 2000  # assumed, for a kernel inside a CUDA graph

CASES: dict[str, tuple[Callable[[], mcmc.Kernel], int, int]] = {
    "packed Ising, 4096 of 64x64": (
        lambda: lattice.Metropolis(models.Ising((64, 64), beta=0.44)),
        4096,
        64**2,
    ),
    "packed Ising, one 4096x4096": (
        lambda: lattice.Metropolis(models.Ising((4096, 4096), beta=0.44)),
        1,
        4096**2,
    ),
    "packed Ising, one 16384x16384": (
        lambda: lattice.Metropolis(models.Ising((16384, 16384), beta=0.44)),
        1,
        16384**2,
    ),
    "phi4 Metropolis, 4096 of 64x64": (
        lambda: lattice.Metropolis(models.Phi4((64, 64), mass_squared=-1, quartic=0.5)),
        4096,
        64**2,
    ),
    "O(3) heat bath, 4096 of 64x64": (
        lambda: lattice.HeatBath(models.ON((64, 64), beta=1)),
        4096,
        64**2,
    ),
    "random walk, 4096 in 10 dimensions": (
        lambda: mcmc.RandomWalk(lambda x: -jnp.sum(x**2) / 2),
        4096,
        1,
    ),
}


def _tool(name: str, *words: object) -> str:
    path = next(Path(sysconfig.get_path("purelib"), "nvidia").glob(f"*/bin/{name}"))
    return subprocess.check_output([path, *map(str, words)], text=True)


def _instructions(folder: Path, module: str) -> dict[str, int]:
    """Of each kernel's machine code, each counted once: these kernels have no loops to speak of."""
    found = {}
    for ptx in folder.glob(f"{module}.*.ptx"):
        _tool("ptxas", "-arch=sm_90a", ptx, "-o", folder / "cubin")
        for part in _tool("nvdisasm", "-c", folder / "cubin").split("\n.text.")[1:]:
            lines = re.findall(r"^\s+/\*[0-9a-f]{4,}\*/\s+(\S+)", part, re.MULTILINE)
            found[part.partition(":")[0]] = sum(not line.startswith("NOP") for line in lines)
    return found


def _bytes(program: str, launch: hlo.Operation) -> int:
    """Every operand and result once. Of the records, only one line is touched."""
    called = re.search(r"calls=(%[\w.-]+)", launch.rest)
    if not called or "dynamic_update_slice" in called[1]:
        return 0
    signature = re.findall(rf"^{re.escape(called[1])} \(.*", program, re.MULTILINE)[0]
    arrays = re.findall(r"(?:pred|[a-z](\d+))\[([\d,]+)\]", signature)
    return sum(int(bits or 8) // 8 * np.prod(np.int64(shape.split(","))) for bits, shape in arrays)


def _estimate(name: str, folder: Path) -> None:
    build, chains, sites = CASES[name]
    start = jnp.zeros(10) if sites == 1 else None
    found = jaxmc.compile_for(build(), "h100", chains=chains, init=start)
    sequence = min(folder.glob("*.thunk_sequence.txt"), key=os.path.getmtime)
    lengths = _instructions(folder, sequence.name.partition(".thunk")[0])
    pattern = r"^ {4}\d+: .*kernel=(\w+), profile_annotation=(\S+), .*?\{(.*?)\}.*?\{(.*?)\}"
    instructions = moved = nanoseconds = 0.0
    body = sequence.read_text().partition("body:")[2]
    for kernel, label, *grid in re.findall(pattern, body, re.MULTILINE):
        line = re.findall(rf"%{re.escape(label)} = (.*?) (fusion)\((.*)", found.program)
        executed = lengths[kernel] * np.prod(np.int64(",".join(grid).split(",")))
        size = _bytes(found.program, hlo.Operation(*line[0])) if line else 0
        instructions, moved = instructions + executed, moved + size
        nanoseconds += max(executed / INSTRUCTIONS_PER_NS, 1e9 * size / H100.bytes_per_second)
    nanoseconds += LAUNCH_NS * found.launches_per_step
    updates = chains * sites
    figures = (
        found.launches_per_step,
        instructions / updates,
        moved / updates,
        updates / nanoseconds,
    )
    print(f"  {name:36}", *(f"{figure:13.3g}" for figure in figures), flush=True)


def run() -> None:
    print("\nEstimates for an H100; nothing ran on one")
    heads = ("launches", "instructions", "bytes", "updates/ns")
    print(f"  {'':36}", *(f"{head:>13}" for head in heads), flush=True)
    for name in CASES:
        # XLA reads its flags once, and a cached program leaves no machine code to count.
        with tempfile.TemporaryDirectory() as folder:
            flags = (
                f"--xla_dump_to={folder} --xla_dump_emitter_re=.* --xla_dump_hlo_module_re=_program"
            )
            own = {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu", "JAX_COMPILATION_CACHE_DIR": ""}
            subprocess.check_call(
                [sys.executable, "-m", __name__, name, folder], env=os.environ | own
            )


if __name__ == "__main__":
    _estimate(sys.argv[1], Path(sys.argv[2]))
