"""Real processes: signals, a full disk, a second writer, and two hosts on loopback."""

import os
import resource
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import jaxmc
from jaxmc.io.run_files import run_file

pytestmark = pytest.mark.thorough

KERNEL = jaxmc.lattice.Metropolis(jaxmc.models.Ising((16, 16), beta=0.4))
OPTIONS = {"chains": 5, "warmup": 10, "thin": 50, "seed": 1}
RUN = ["run", "ising", "--shape", "16x16", "--beta", "0.4", "--steps", "1000000"]
RUN += [word for name, value in OPTIONS.items() for word in (f"--{name}", str(value))]

HOST = """
import sys, jax
jax.distributed.initialize(sys.argv[1], 2, int(sys.argv[2]), cluster_detection_method="deactivate",
                           coordinator_bind_address=sys.argv[1])
from jaxmc.cli import main
main(sys.argv[3:])
"""

REFUSED_AND_THEN_ENDLESS = """
assert main([*sys.argv[4:], "--out", sys.argv[3]]) == 2
import time
from jaxmc.engine.driver import Driver
Driver.run = lambda *_: print("sampling", file=sys.stderr, flush=True) or time.sleep(600)
main(sys.argv[4:])
"""

SLOW_TO_PRESENT = """
import os, time
from jaxmc.cli.output import summary
summary._present = lambda *_: time.sleep(3) or os.mkdir(sys.argv[3])
assert main(sys.argv[4:]) == 0 and os.path.exists(sys.argv[3])
"""

# Saves as fast as it can, in a child that is forked anew for every kill.
WRITER = """
import os, random, signal, sys, time
from pathlib import Path
from jaxmc.io.run_files import atomic
path, versions = Path(sys.argv[1]), [bytes([n]) * 300_000 for n in (1, 2)]
atomic.replace(path, lambda file: file.write(versions[0]))
for _ in range(100):
    if not (child := os.fork()):
        with atomic.locked(path):
            while True:
                def write(file):
                    return file.write(random.choice(versions))
                atomic.replace(path, write, random.choice([write, write, None]))
    time.sleep(random.uniform(0, 0.01))
    os.kill(child, signal.SIGKILL)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL and path.read_bytes() in versions
"""

FULL_DISK = """
import os, resource, sys
from pathlib import Path
import numpy as np, pytest
from jaxmc.io.run_files import atomic, netcdf
path, traces = Path(sys.argv[1]), {name: np.ones((4, 5000)) for name in "abc"}
def save():
    atomic.replace(path, lambda file: netcdf.write(file, {}, {"posterior": traces}, None))
save()
good = path.read_bytes()
for limit in [*range(0, len(good), 9973), len(good) - 1]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    with pytest.raises(OSError, match="cannot write a checkpoint"):
        save()
    assert path.read_bytes() == good and os.listdir(path.parent) == [path.name]
"""


@pytest.fixture
def start():
    processes = []

    def begin(*words, script=None, **options):
        command = [
            sys.executable,
            *(["-c", script] if script else ["-m", "jaxmc"]),
            *map(str, words),
        ]
        processes.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options))
        return processes[-1]

    yield begin
    for process in processes:
        process.kill()
        process.communicate()


def recorded(path):
    progress = path.exists() and run_file.read_header(path)["progress"]
    return progress["recorded"] if progress else 0


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)


def assert_continues_exactly(path):
    steps = recorded(path) + 10
    expected = jaxmc.sample(KERNEL, steps=steps, **OPTIONS).trace["energy"]
    np.testing.assert_array_equal(jaxmc.resume(path, steps=steps).trace["energy"], expected)


def test_a_run_survives_every_signal_and_refuses_a_second_writer(start, tmp_path):
    path = tmp_path / "run.nc"
    for number, status in [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)]:
        before = recorded(path)
        words = ["resume", path] if before else [*RUN, "--out", path]
        process = start(*words, "--checkpoint-seconds", 0)
        wait_until(lambda before=before: recorded(path) > before, process)
        with pytest.raises(BlockingIOError, match="another process"):
            jaxmc.resume(path)
        process.send_signal(number)
        assert process.wait() == status
    assert_continues_exactly(path)


def test_kills_at_random_moments_leave_a_whole_file(start, tmp_path):
    process = start(tmp_path / "file", script=WRITER)
    assert process.wait() == 0, process.stderr.read()


def test_a_failed_write_keeps_the_last_checkpoint(start, tmp_path):
    path = tmp_path / "run.nc"
    jaxmc.sample(KERNEL, steps=20, out=path, **OPTIONS)
    limit = path.stat().st_size + 1000
    script = f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, ({limit},) * 2)\n"
    script += "import jaxmc.__main__"
    process = start("resume", path, "--steps", 2000, script=script)
    assert process.wait() == 2
    assert "cannot write a checkpoint (File too large)" in process.stderr.read()
    assert (recorded(path), os.listdir(tmp_path)) == (20, ["run.nc"])


def two_hosts(start, *words, script=HOST):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    return [start(address, rank, *words, script=script) for rank in (0, 1)]


def test_two_hosts_share_a_run_that_resumes_on_one(start, tmp_path):
    path = tmp_path / "run.nc"
    leader, follower = two_hosts(start, *RUN, "--out", path, "--checkpoint-seconds", 0)
    wait_until(lambda: recorded(path) > 0, leader)
    for process in (follower, leader):
        process.kill()
        process.wait()
    assert_continues_exactly(path)


def test_two_hosts_share_one_lattice_and_a_signal_to_either(start, tmp_path):
    path = tmp_path / "run.nc"
    leader, follower = two_hosts(
        start, *RUN, "--out", path, "--checkpoint-seconds", 0, "--split", 2
    )
    wait_until(lambda: recorded(path) > 0, leader)
    follower.terminate()
    assert [leader.wait(60), follower.wait(60)] == [143, 143]
    assert_continues_exactly(path)


def test_two_hosts_share_a_refusal_and_heed_sigterm_without_a_file(start, tmp_path):
    (path := tmp_path / "run.nc").touch()
    script = HOST.replace("main(sys.argv[3:])", REFUSED_AND_THEN_ENDLESS)
    for process in (processes := two_hosts(start, path, *RUN, script=script)):
        assert any("run.nc exists" in line for line in process.stderr)
    for process in processes:
        assert any("sampling" in line for line in process.stderr)
    for process in processes:
        process.terminate()
    assert [process.wait(60) for process in processes] == [-signal.SIGTERM] * 2


def test_the_other_host_waits_until_the_leader_has_presented(start, tmp_path):
    script = HOST.replace("main(sys.argv[3:])", SLOW_TO_PRESENT)
    for process in two_hosts(start, tmp_path / "done", *RUN, "--steps", 10, script=script):
        assert process.wait(120) == 0, process.stderr.read()


def test_a_write_may_fail_at_any_byte(start, tmp_path):
    process = start(tmp_path / "run.nc", script=FULL_DISK)
    assert process.wait() == 0, process.stderr.read()
