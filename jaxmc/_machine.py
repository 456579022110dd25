"""This process's share of the machine: its job's limits, divided among the tasks of a node."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

_PROC, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_LOCAL_TASKS = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "LOCAL_WORLD_SIZE")
_UNKNOWN = (AttributeError, ImportError, IndexError, OSError, ValueError)


def host_bytes() -> float:
    """Infinite if unknown."""
    tasks, limits = tasks_here(), [math.inf]
    with contextlib.suppress(*_UNKNOWN):
        limits.append(_physical_bytes() / tasks)
    for folder, sharers in _cgroups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(*_UNKNOWN):
                limits.append(int((folder / name).read_text()) / sharers)
    return min(*limits, _address_space())


def _physical_bytes() -> int:
    if hasattr(os, "sysconf"):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    import psutil  # which is installed on Windows alone

    return psutil.virtual_memory().total


def cores() -> int:
    tasks, everything = tasks_here(), os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else everything
    limits = [allowed, everything / tasks]
    if _is_slurm_step():
        for name, sharers in (("SLURM_CPUS_PER_TASK", 1), ("SLURM_CPUS_ON_NODE", tasks)):
            with contextlib.suppress(KeyError, ValueError):
                limits.append(int(os.environ[name]) / sharers)
    for folder, sharers in _cgroups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(*_UNKNOWN):
                quota, period = (int(n) for k in names for n in (folder / k).read_text().split())
                limits.append(quota / period / sharers if quota > 0 else allowed)
    return max(1, math.ceil(min(limits)))


def tasks_here() -> int:
    """How many processes `srun`, `mpirun` or their like started on this node."""
    for name in _LOCAL_TASKS:
        if os.environ.get(name, "").isdecimal():
            return max(1, int(os.environ[name]))
    if not _is_slurm_step():
        return 1
    # "2(x3),1" is two tasks on each of three nodes, and one on a fourth.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_STEP_TASKS_PER_NODE"])
    nodes = [int(tasks) for tasks, times in runs for _ in range(int(times or 1))]
    with contextlib.suppress(KeyError, IndexError, ValueError):
        return max(1, nodes[int(os.environ["SLURM_NODEID"])])
    return max([1, *nodes])


def idle_gpus(used_by_each: int) -> int:
    """Of those that SLURM has given this node's tasks."""
    given = os.environ.get("SLURM_GPUS_ON_NODE", "")
    return max(0, int(given) - used_by_each * tasks_here()) if given.isdecimal() else 0


def _is_slurm_step() -> bool:
    """A batch script itself is no step: a program that it starts has the node's whole share."""
    return "SLURM_STEP_TASKS_PER_NODE" in os.environ


def _cgroups(controller: str) -> Iterator[tuple[Path, int]]:
    """This process's groups and all above them, each with the number of tasks that share it."""
    tasks, lines = tasks_here(), ["0::/", f"1:{controller}:/"]
    with contextlib.suppress(OSError):
        lines += (_PROC / "cgroup").read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            for group in (Path(path), *Path(path).parents):
                is_own = re.search(r"/task_\d+", str(group))
                yield _CGROUPS / controllers / str(group).lstrip("/"), 1 if is_own else tasks


def _address_space() -> float:
    """What `ulimit -v` leaves, beyond all that is mapped already."""
    with contextlib.suppress(*_UNKNOWN):
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            with contextlib.suppress(*_UNKNOWN):
                limit -= int((_PROC / "statm").read_text().split()[0]) * resource.getpagesize()
            return max(limit, 0)
    return math.inf
