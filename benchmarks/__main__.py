"""`python -m benchmarks [NAME ...]` times jaxmc beside its peers; without a name, all that run."""

import argparse
import importlib
import os
import platform

import jax

NAMES = [
    "ising",
    "grid",
    "critical",
    "cells",
    "glass",
    "anneal",
    "stats",
    "reweighting",
    "mcmc",
    "lattice",
    "hamiltonian",
    "magnets",
    "particles",
    "parameters",
    "draws",
    "long_runs",
    "start_check",
    "command",
]
BY_NAME_ONLY = ["accelerators", "auto_hmc"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES + BY_NAME_ONLY))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - {*NAMES, *BY_NAME_ONLY}:
        parser.error(
            f"unknown benchmark {unknown.pop()!r}: choose from {', '.join(NAMES + BY_NAME_ONLY)}"
        )
    print(f"jax {jax.__version__} on {jax.default_backend()}, {platform.machine()}", end=", ")
    print(f"{os.cpu_count()} cores")
    for name in names:
        importlib.import_module(f"benchmarks.{name}").run()
