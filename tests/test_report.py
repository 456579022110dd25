"""The comparison of the experiments can fail."""

import pytest

from experiments.report import Report
from jaxmc import Estimate
from jaxmc.stats.result import flag
from jaxmc.stats.status import Status


@pytest.mark.parametrize(
    ("measured", "allowance", "failures"),
    [
        (Estimate(1.03, 0.01), {}, 0),
        (Estimate(1.05, 0.01), {}, 1),
        (Estimate(1.0, 0.03), {}, 1),
        (Estimate(1.0, 0.0), {}, 1),
        (flag(Estimate(1.0, 0.01), True, Status.TOO_SHORT), {}, 1),
        (Estimate(1.05, 0.01), {"uncertainty": 0.01}, 0),
        (Estimate(1.13, 0.01), {"bias": 0.1}, 0),
        (Estimate(1.15, 0.01), {"bias": 0.1}, 1),
    ],
)
def test_what_is_off_blunt_or_unreliable_disagrees(measured, allowance, failures):
    report = Report(full=False)
    report.compare("one", measured, 1, within=0.02, **allowance)
    assert report.failures == failures
