"""A short command spends its time compiling, and the count of that holds on any machine."""

import collections
import json
import os
import subprocess
import sys

import pytest

_COUNTING = """
import json, sys
import jax
from jaxmc.cli import main

names = []

def note(event, *times, fun_name=None, **others):
    if "backend_compile" in event:
        names.append(fun_name)

jax.monitoring.register_event_time_span_listener(note)
assert main(sys.argv[1:]) == 0
print(json.dumps({"programs": names, "modules": list(sys.modules)}))
"""


def in_a_new_process(command):
    words = [sys.executable, "-c", _COUNTING, *command.split()]
    as_for_users = {k: x for k, x in os.environ.items() if not k.startswith(("XLA", "JAX_DISABLE"))}
    done = subprocess.run(words, env=as_for_users, capture_output=True, check=True)
    found = json.loads(done.stdout.splitlines()[-1])
    return collections.Counter(found["programs"]), set(found["modules"])


def test_a_default_run_compiles_and_imports_little():
    programs, modules = in_a_new_process("run ising --steps 300")
    assert programs["jit(advance)"] == 1
    assert programs.total() <= 9, programs
    heavy = {"matplotlib", "optax", "scipy.interpolate", "scipy.linalg", "scipy.sparse"}
    assert not heavy & modules


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_scan_compiles_each_size_once():
    programs, _ = in_a_new_process("scan ising --sizes 8 16 32 --temperature 2.2:2.35:7")
    assert programs["jit(advance)"] == programs["jit(begin)"] == 3
    assert programs.total() <= 26, programs
