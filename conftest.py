"""Settings for the tests and for the examples in docstrings."""

import contextlib
import gc
import itertools
import os
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

from jaxmc.cli.cache import keep_compiled_programs

# The workers, and the commands that tests start, compile each program once between them.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).with_name(".jax_cache"))
keep_compiled_programs()

import hypothesis  # noqa: E402
import jax  # noqa: E402
import pytest  # noqa: E402

from tests import compiler  # noqa: E402


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption(
        "--optimise-all", action="store_true", help="compile every program as it is for users"
    )


def pytest_configure(config: pytest.Config) -> None:
    if not config.getoption("--optimise-all"):
        compiler.optimise_only_chunks()
    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_default_device", jax.devices()[0])  # each further one compiles again
    jax.config.update("jax_include_full_tracebacks_in_locations", False)  # they slow the lowering
    gc.set_threshold(100_000)  # tracing makes many objects that live long
    hypothesis.settings.register_profile("fixed", deadline=None, derandomize=True)
    hypothesis.settings.load_profile("fixed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport() -> Generator[None, Any, Any]:
    """A skip is a failure, since it would hide a check."""
    report = yield
    if report.skipped:
        report.outcome, report.longrepr = "failed", f"no test may skip: {report.longrepr}"
    return report


pytest_make_collect_report = pytest_runtest_makereport


@pytest.fixture(autouse=True)
def _optimiser(request: pytest.FixtureRequest) -> Iterator[None]:
    is_marked = request.node.get_closest_marker("optimised")
    with compiler.optimiser() if is_marked else contextlib.nullcontext():
        yield


_thorough_tests = itertools.count(1)


@pytest.fixture(autouse=True)
def _bounded_memory(request: pytest.FixtureRequest) -> None:
    """JAX keeps every program, and those of the thorough tests would fill 9 GiB in each worker."""
    if request.node.get_closest_marker("thorough") and next(_thorough_tests) % 40 == 0:
        jax.clear_caches()
