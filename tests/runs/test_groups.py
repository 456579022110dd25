"""Very many short chains, which are `ok` when they have forgotten their start, and only then."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc, models
from jaxmc.results import groups
from tests.helpers import assert_same_run, assert_sure_of, command_json

SLOW = mcmc.RandomWalk(lambda x: -(x**2) / 2, 0.1)  # it forgets in about 200 steps
SHORT = {"chains": 1024, "steps": 20, "seed": 1}
DRAWS = np.random.default_rng(1).normal(size=1024)


def status_of(run, name="position"):
    return run.estimate(name).status.partition(":")[0]


def test_without_groups_even_exact_draws_cannot_be_trusted():
    run = jaxmc.sample(SLOW, init_each=DRAWS, warmup=0, check_start=False, **SHORT)
    assert status_of(run) == "chains disagree"


@pytest.mark.parametrize(
    "start", [{"init": 10.0}, {"init_each": DRAWS[:32]}, {"init_each": np.repeat(DRAWS[:32], 32)}]
)
def test_a_start_that_is_forgotten_is_ok(start):
    run = jaxmc.sample(SLOW, groups=32, **start, **SHORT)
    assert_sure_of(found := run.estimate("position"), 0, within=0.04)
    assert found.rhat == pytest.approx(jaxmc.stats.nested_rhat(run.trace["position"], 32))


@pytest.mark.parametrize("warmup", [0, 50, 200])
@pytest.mark.parametrize("start", [{"init": 2.0}, {"init_each": DRAWS[:32] + 2}])
def test_a_start_that_is_remembered_is_not_ok_even_without_scouts(start, warmup):
    run = jaxmc.sample(SLOW, groups=32, warmup=warmup, check_start=False, **start, **SHORT)
    assert status_of(run) == "groups differ"


def test_a_warmup_that_is_left_open_doubles_until_the_groups_agree():
    slower = mcmc.RandomWalk(SLOW._target.log_density, 0.03)
    run = jaxmc.sample(slower, init=2.0, groups=32, check_start=False, **SHORT)
    assert 4000 <= run.warmup <= 16_000
    assert_sure_of(run.estimate("position"), 0, within=0.04)


def test_groups_in_different_modes_never_agree():
    kernel = mcmc.RandomWalk(lambda x: -((abs(x) - 20) ** 2) / 2, 2.0)
    run = jaxmc.sample(kernel, init_each=20 * np.sign(DRAWS[:32]), groups=32, warmup=200, **SHORT)
    assert not run.estimate("position").reliable


def judged(means, size, *, is_brief=True):
    series = means[:, None] + 0.01 * np.random.default_rng(2).normal(size=(len(means), 20))
    found = groups.judged(jaxmc.stats.estimate(series), series, size, is_brief=is_brief)
    return found.status.partition(":")[0]


def test_chains_still_disagree_where_the_groups_prove_nothing():
    assert judged(DRAWS, 32) == "ok"
    assert judged(DRAWS[:64], 8) == "chains disagree"  # too few to see a memory that matters
    assert judged(DRAWS, 32, is_brief=False) == "chains disagree"


def test_a_memory_too_faint_to_fail_widens_the_error():
    series = (DRAWS + 0.15 * np.repeat(DRAWS[:32], 32))[:, None] + 1e-3 * np.resize(
        DRAWS, (1024, 21)
    )
    plain = jaxmc.stats.estimate(series)
    found = groups.judged(plain, series, 32, is_brief=True)
    of_groups = series.reshape(32, -1).mean(1).std(ddof=1) / 32**0.5
    assert found.reliable
    assert 1.1 * plain.error < found.error == pytest.approx(of_groups, rel=0.05)


def test_heavy_tails_are_not_hidden():
    means = DRAWS.copy()
    means[[100, 500]] = 40, -40
    assert judged(means, 32) == "heavy tails"


def test_a_run_file_resumes_and_is_analysed_in_its_groups(tmp_path, capsys):
    options = {"init": 2.0, "chains": 1024, "groups": 32, "seed": 1, "check_start": False}
    for warmup, status in ((50, "groups differ"), (1500, "ok")):
        path = tmp_path / f"{warmup}.nc"
        jaxmc.sample(SLOW, steps=8, warmup=warmup, out=path, **options)
        run = jaxmc.resume(path, SLOW, steps=20)
        assert_same_run(run, jaxmc.sample(SLOW, steps=20, warmup=warmup, **options))
        found = command_json(capsys, "analyze", path)["observables"]["position"]
        assert status_of(run) == found["status"].partition(":")[0] == status
    with pytest.raises(ValueError, match="differ in the size of their groups"):
        jaxmc.merge([run, jaxmc.sample(SLOW, steps=20, **options | {"groups": 16, "seed": 2})])


@pytest.mark.thorough
@pytest.mark.in_ci
@pytest.mark.parametrize(
    "method", [lambda kernel: kernel, jaxmc.Tempering], ids=["plain", "tempered"]
)
def test_lattices_and_their_derived_observables(method):
    model = models.Ising((16, 16), beta=[0.4, 0.42])
    kernel, size = method(lattice.Metropolis(model)), {"chains": 2048, "steps": 8, "groups": 32}
    run, exact = jaxmc.sample(kernel, seed=1, **size), model.exact()
    assert_sure_of(run.estimate("energy"), exact["energy"], within=0.005)
    assert_sure_of(run.estimate("specific_heat"), exact["specific_heat"], within=0.05)
    early = jaxmc.sample(kernel, seed=1, warmup=4, check_start=False, **size)
    assert early.estimate("binder").status[1].startswith("groups differ")


ISING = lattice.Metropolis(models.Ising((4, 4), beta=[0.2, 0.3]))


@pytest.mark.parametrize(
    ("kernel", "options", "message"),
    [
        (SLOW, {"groups": 1}, "groups must be at least 2"),
        (SLOW, {"groups": 3}, "8 chains cannot be cut into 3"),
        (SLOW, {"groups": 8}, "groups of two or more"),
        (SLOW, {"groups": 2, "init_each": jnp.arange(8.0)}, "init_each must hold 2 starts"),
        (SLOW, {"groups": 2, "init_each": jnp.arange(3.0)}, "init_each must hold 2 starts"),
        (jaxmc.Multicanonical(ISING), {"groups": 2}, "Multicanonical cannot run in groups"),
        (lattice.Metropolis(models.SpinGlass((4, 4), beta=1)), {"groups": 2}, "with disorder"),
    ],
)
def test_refusals(kernel, options, message):
    with pytest.raises(ValueError, match=message):
        jaxmc.sample(kernel, chains=8, steps=4, seed=1, **options)
