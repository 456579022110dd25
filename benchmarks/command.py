"""The time to an answer, of whole processes. `RELEASE` may name a checkout to compare with."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import Contender, race

RUN, SCAN = "run ising", "scan ising --sizes 8 16 32 --temperature 2.2:2.35:7"
PILOTS = """
import time, jaxmc
given = [jaxmc.models.Ising((128, 128), beta=0.4406868), jaxmc.rng.Xoshiro(1)]
try:
    from jaxmc.runs.stages.blend import Pilots, choose_blend
    given += [Pilots.on(None), 10**6]
except ImportError:  # release dcae7fd
    from jaxmc.runs.mixing import choose_blend
began = time.perf_counter()
choose_blend(*given)
print(time.perf_counter() - began)
"""


def _python(folder: Path | str, cache: str | None, *words: str) -> bytes:
    """Without a `cache`, it gets an empty one."""
    as_for_users = {k: x for k, x in os.environ.items() if not k.startswith("JAX_")}
    with tempfile.TemporaryDirectory() as empty:
        environment = as_for_users | {"XDG_CACHE_HOME": cache or empty}
        command = [sys.executable, *words]
        return subprocess.check_output(command, cwd=folder, env=environment)


def _timed(*call: str) -> Contender:
    def once() -> None:
        _python(*call)

    return Contender(once, 1)


def _pilots(folders: dict[str, Path | str]) -> None:
    rounds = [[float(_python(x, None, "-c", PILOTS)) for x in folders.values()] for _ in range(3)]
    print("\nThe pilots of auto for a million steps of 128x128, with compiling")
    for name, seconds in zip(folders, zip(*rounds, strict=True), strict=True):
        print(f"  {name:40}{min(seconds):14.2f} s")


def run() -> None:
    folders = {"this checkout": Path(__file__).parents[1], "the release": os.environ.get("RELEASE")}
    folders = {name: folder for name, folder in folders.items() if folder}
    for words, is_warm in ((SCAN, False), (RUN, False), (RUN, True)):
        with tempfile.TemporaryDirectory() as kept:
            cache, command = kept if is_warm else None, ["-m", "jaxmc", *words.split()]
            calls = {k: (folder, cache, *command) for k, folder in folders.items()}
            calls["import jax alone"] = ".", cache, "-c", "import jax"
            contenders = {k: _timed(*x) for k, x in calls.items()}
            title = f"jaxmc {words}, {'a warm' if is_warm else 'an empty'} cache"
            race(title, "runs a minute", contenders, per=60, rounds=3)
    _pilots(folders)
