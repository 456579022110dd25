"""The default `jaxmc run ising` with a warm cache of programs, beside the import of JAX alone."""

import functools
import subprocess
import sys

from benchmarks.timing import Contender, race


def _python(*words: str) -> None:
    subprocess.run([sys.executable, *words], check=True, stdout=subprocess.DEVNULL)


def run() -> None:
    commands = {
        "jaxmc run ising": ["-m", "jaxmc", "run", "ising"],
        "import jax": ["-c", "import jax"],
    }
    contenders = {k: Contender(functools.partial(_python, *x), 1) for k, x in commands.items()}
    race("Whole processes", "runs a minute", contenders, per=60, rounds=6)
