"""The short runs from which a stage makes its choice."""

import dataclasses
import time

from jaxmc._checks import warn
from jaxmc._xla import platform_of
from jaxmc.engine import hosts
from jaxmc.engine.devices import DeviceGroup, Devices, choose_devices
from jaxmc.engine.job import Job
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasWarmup, default_warmup
from jaxmc.results.run import Run
from jaxmc.runs.driving import Drive, Report


@dataclasses.dataclass
class Pilots:
    groups: list[DeviceGroup]
    report: Report = lambda phase, taken, total: None
    allowed_seconds: float = float("inf")
    """For the stages that can be cut short."""
    spent_seconds: float = 0

    @classmethod
    def on(cls, devices: Devices) -> "Pilots":
        return cls([DeviceGroup((one,), platform_of(one)) for one in choose_devices(devices)])

    def run(self, phase: str, job: Job) -> Run:
        """With every record, and no test of the start."""
        job = job.with_settings(bins=None, until_error=None, check_start=False, groups=None)
        return Drive(job, self.groups).run(lambda _, *steps: self.report(phase, *steps))

    def go_on(self, began: float, is_done: bool) -> bool:
        """After a round of learning that `began` then."""
        self.spent_seconds += time.monotonic() - began
        if is_done or hosts.least(self.spent_seconds < self.allowed_seconds)[0]:
            return not is_done
        warn("learning took half of max_seconds, and was cut short: errors will be larger")
        return False


def with_kernel(job: Job, kernel: Kernel, warmup: int | None) -> Job:
    """A warm-up that was a guess is guessed again, unless the stage knows a `warmup` of its own."""
    if job.settings.extend_warmup and job.settings.warmup is not None:
        is_own = warmup and not isinstance(kernel, HasWarmup)
        job = job.with_settings(
            warmup=warmup if is_own else default_warmup(kernel, job.starts.value)
        )
    return dataclasses.replace(job, kernel=kernel)
