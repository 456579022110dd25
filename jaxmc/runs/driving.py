"""The driver with the test of the start and the rule for stopping, from a job to a `Run`."""

import functools
import math
from collections.abc import Callable
from typing import Any

from jaxmc._checks import one_of
from jaxmc.engine.devices import DeviceGroup
from jaxmc.engine.driver import Driver, Keeper
from jaxmc.engine.job import Job
from jaxmc.engine.plan import local_devices, shapes_of
from jaxmc.results.ensemble import from_job, has_reached
from jaxmc.results.estimators import names_of
from jaxmc.results.run import Run
from jaxmc.start.monitor import StartMonitor

Report = Callable[[str, int, int], None]
"""Takes the name of a phase, the steps taken, and their total."""


class Drive:
    def __init__(self, job: Job, groups: list[DeviceGroup]) -> None:
        """Refuses what is unknown or does not fit, and runs nothing."""
        if wish := job.settings.until_error:
            one_of("observable", wish[0], names_of(job.kernel, shapes_of(job, groups[0]).record))
        self._devices = local_devices(groups)
        self._driver = Driver(
            job, groups, StartMonitor, functools.partial(_is_precise, self._devices)
        )

    def run(self, report: Report, keeper: Keeper | None = None, seconds: float = math.inf) -> Run:
        job, traps = self._driver.run(report, keeper, seconds)
        return from_job(Run, job, traps, self._devices)


def _is_precise(devices: list[Any], job: Job) -> bool:
    assert job.settings.until_error
    return has_reached(from_job(Run, job, {}, devices), *job.settings.until_error)
