"""Errors and statuses know which chains share their couplings."""

import numpy as np
import pytest

import jaxmc
from jaxmc.lattice import Metropolis
from jaxmc.models import SpinGlass

RANDOM = np.random.default_rng(1)


def run_of(samples, copies, beta, steps=400):
    """Each chain starts from spins of its own."""
    couplings = np.repeat(RANDOM.choice([-1, 1], (samples, 2, 8, 8)), copies, 0)
    starts = {"spins": RANDOM.choice([-1, 1], (samples * copies, 8, 8)), "couplings": couplings}
    kernel = Metropolis(SpinGlass((8, 8), beta=beta))
    options = {"warmup": 200, "seed": 1, "check_start": False}
    return jaxmc.sample(kernel, chains=samples * copies, steps=steps, init_each=starts, **options)


def test_copies_of_a_sample_do_not_count_as_samples():
    run = run_of(32, 8, 0.5)
    means = np.asarray(run.trace["energy"], float).reshape(32, -1).mean(1)
    found = run.estimate("energy")
    assert (float(found.value), float(found.error)) == pytest.approx(
        (means.mean(), means.std(ddof=1) / 32**0.5), 0.02
    )
    assert found.status == run.estimate("specific_heat").status == "ok"
    assert run_of(4, 64, 0.5).estimate("energy").status.startswith("too few chains")


def test_a_few_chains_of_one_sample_have_its_thermal_error():
    found = run_of(1, 8, 0.3, steps=2000).estimate("energy")
    assert found.status == "ok"
    assert found.ess > 3000


@pytest.mark.parametrize(("samples", "copies"), [(1, 256), (32, 8)])
def test_chains_of_one_sample_must_agree(samples, copies):
    assert not run_of(samples, copies, 20).estimate("energy").reliable
