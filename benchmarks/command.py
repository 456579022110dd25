"""The time to an answer, of whole processes. `RELEASE` may name a checkout to compare with."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import Contender, race

RUN, SCAN = "run ising", "scan ising --sizes 8 16 32 --temperature 2.2:2.35:7"


def _python(folder: Path | str, cache: str | None, *words: str) -> None:
    """Without a `cache`, it gets an empty one."""
    as_for_users = {k: x for k, x in os.environ.items() if not k.startswith("JAX_")}
    with tempfile.TemporaryDirectory() as empty:
        environment = as_for_users | {"XDG_CACHE_HOME": cache or empty}
        command = [sys.executable, *words]
        subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)


def run() -> None:
    folders = {"this checkout": Path(__file__).parents[1], "the release": os.environ.get("RELEASE")}
    for words, is_warm in ((SCAN, False), (RUN, False), (RUN, True)):
        with tempfile.TemporaryDirectory() as kept:
            cache, command = kept if is_warm else None, ["-m", "jaxmc", *words.split()]
            calls = {k: (folder, cache, *command) for k, folder in folders.items() if folder}
            calls["import jax alone"] = ".", cache, "-c", "import jax"
            contenders = {k: Contender(functools.partial(_python, *x), 1) for k, x in calls.items()}
            title = f"jaxmc {words}, {'a warm' if is_warm else 'an empty'} cache"
            race(title, "runs a minute", contenders, per=60, rounds=3)
