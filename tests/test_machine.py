"""A process keeps to its job's limits."""

import math
import os
import resource
import sys
import types

import jax
import pytest

import jaxmc
from jaxmc import _machine, _memory
from jaxmc._checks import Notice
from jaxmc.engine import hosts
from tests.helpers import command_refusal

GIB = 2**30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A node of 64 cores and 256 GiB, with the files and the variables that a test gives it."""
    monkeypatch.setattr(_machine, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(_machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", lambda name: GIB if name == "SC_PAGE_SIZE" else 256)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)

    def limits(files, **variables):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", variables)
            return _machine.host_bytes() / GIB, _machine.cores()

    return limits


NESTED = {
    "proc/cgroup": "0::/slurm/job_7/step_0/task_1",
    "slurm/job_7/memory.max": 32 * GIB,
    "slurm/job_7/cpu.max": "800000 100000",
    "slurm/job_7/step_0/memory.max": "max",
    "slurm/job_7/step_0/cpu.max": "max 100000",
    "slurm/job_8/memory.max": GIB,
}
OLDER = {
    "proc/cgroup": "5:memory:/job\n4:cpu,cpuacct:/job\n3:pids:/",
    "memory/job/memory.limit_in_bytes": 8 * GIB,
    "cpu,cpuacct/job/cpu.cfs_quota_us": 150000,
    "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
    "cpu,cpuacct/cpu.cfs_quota_us": -1,
    "cpu,cpuacct/cpu.cfs_period_us": 100000,
}
FOUR_HERE = {"SLURM_STEP_TASKS_PER_NODE": "2(x3),4", "SLURM_NODEID": "3"}


@pytest.mark.parametrize(
    ("files", "variables", "expected"),
    [
        ({}, {}, (256, 64)),
        ({"memory.max": 2 * GIB}, {}, (2, 64)),
        (NESTED, {}, (32, 8)),
        (OLDER, {}, (8, 2)),
        (NESTED, FOUR_HERE, (8, 2)),
        (NESTED | {"slurm/job_7/step_0/task_1/memory.max": 6 * GIB}, FOUR_HERE, (6, 2)),
        ({}, FOUR_HERE | {"SLURM_CPUS_PER_TASK": "3"}, (64, 3)),
        ({}, {"OMPI_COMM_WORLD_LOCAL_SIZE": "8"}, (32, 8)),
        ({}, {"SLURM_NTASKS_PER_NODE": "4"}, (256, 64)),
    ],
)
def test_limits(machine, files, variables, expected):
    assert machine(files, **variables) == expected


def test_ulimit_leaves_what_is_not_yet_mapped(machine, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (5 * GIB, math.inf))
    assert machine({"proc/statm": f"{2 * GIB // resource.getpagesize()} 1 1"})[0] == 3


def test_a_vast_spin_is_refused_and_a_long_one_traces_in_few_operations(capsys):
    assert "GiB of memory" in command_refusal(capsys, "run", "on", "--components", 10**8)

    def length(components):
        kernel = jaxmc.lattice.HeatBath(jaxmc.models.ON((2,), beta=1, components=components))
        rng = jaxmc.rng.Philox(1)
        program = jax.make_jaxpr(lambda: kernel.step(rng, kernel.init(rng, "cold")[0]))()
        return len(program.eqns)

    assert length(400) == length(12)


def test_without_sysconf_psutil_knows_the_memory_or_a_notice_says_that_none_does(
    machine, monkeypatch
):
    monkeypatch.delattr(os, "sysconf")
    psutil = types.SimpleNamespace(virtual_memory=lambda: types.SimpleNamespace(total=8 * GIB))
    monkeypatch.setitem(sys.modules, "psutil", psutil)
    assert machine({})[0] == 8
    monkeypatch.setitem(sys.modules, "psutil", None)
    _memory._warn_once_of_no_limit.cache_clear()
    with pytest.warns(Notice, match="size of the memory is unknown"):
        _memory.require_memory(1, "a byte", "")


def test_work_of_gigabytes_says_so_before_it_begins(machine):
    with pytest.warns(Notice, match="one configuration will take up to about 3.4 GiB"):
        jaxmc.lattice.Metropolis(jaxmc.models.Ising((30_000, 30_000), beta=0.4))
    with pytest.raises(MemoryError, match="4,999,950,000 planes"):
        jaxmc.models.ON((4, 4), beta=1, components=100_000, measure="helicity")


def test_a_ladder_has_a_limit(capsys):
    assert "to 10,000" in command_refusal(capsys, "run", "ising", "--rungs", 10**9)
    ends = jaxmc.lattice.Metropolis(jaxmc.models.Ising((4, 4), beta=[0.1, 0.2]))
    with pytest.raises(ValueError, match="rungs must be at most 10000"):
        jaxmc.choose_ladder(ends, seed=1, rungs=10**9)


@pytest.mark.parametrize(("tasks", "idle"), [("1", 3), ("4", 0)])
def test_gpus_that_slurm_gave_and_no_task_uses_are_named(tasks, idle, monkeypatch, recwarn):
    monkeypatch.setenv("SLURM_GPUS_ON_NODE", "4")
    monkeypatch.setenv("SLURM_STEP_TASKS_PER_NODE", f"{tasks}(x2)")
    monkeypatch.setattr(jax.distributed, "is_initialized", lambda: True)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "local_device_count", lambda: 1)
    hosts.warn_of_idle_gpus()
    assert [str(one.message)[:21] for one in recwarn] == ["3 of this node's GPUs"] * bool(idle)
