"""A method that sets beta goes around the updates, and nowhere else."""

import pytest

import jaxmc
from jaxmc import lattice, mcmc, models
from jaxmc.compat import restoring

LADDER = lattice.Metropolis(models.Ising((4, 4), beta=[0.2, 0.3]))
METHODS = [jaxmc.Tempering, jaxmc.Multicanonical, jaxmc.PopulationAnnealing]
AROUND = {
    "Repeat": lambda inner: mcmc.Repeat(inner, 2),
    "Cycle": lambda inner: mcmc.Cycle([LADDER, inner]),
    "Mixture": lambda inner: mcmc.Mixture([inner]),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("outer", AROUND)
def test_the_refusal_shows_the_right_order(method, outer):
    with pytest.raises(ValueError, match=rf"as in {method.__name__}\({outer}\("):
        AROUND[outer](method(LADDER))
    assert method(AROUND[outer](LADDER)).kernel.parts[-1] is LADDER


@pytest.mark.parametrize("inner", METHODS)
@pytest.mark.parametrize("outer", [*METHODS, lattice.Replicas])
def test_no_method_goes_inside_another(inner, outer):
    with pytest.raises((ValueError, TypeError), match=r"\(update\)|plain update|Tempering\(Repl"):
        outer(inner(LADDER))


def test_an_anneal_may_be_repeated_but_not_mixed():
    anneal = jaxmc.Annealing(LADDER.rung(0), [0.1, 1])
    assert mcmc.Repeat(anneal, 2).parts == (anneal,)
    with pytest.raises(ValueError, match=r"Annealing\(Cycle\("):
        mcmc.Cycle([anneal, LADDER.rung(0)])


def test_nor_inside_a_kernel_of_the_users():
    class Wrapper(mcmc.Kernel):
        inner: mcmc.Kernel

        def init(self, rng, start):
            return self.inner.init(rng, start)

        def step(self, rng, state):
            return self.inner.step(rng, state)

    with pytest.raises(ValueError, match=r"Tempering\(Wrapper\("):
        jaxmc.sample(Wrapper(jaxmc.Tempering(LADDER)), chains=2, steps=2, seed=1)


@pytest.mark.thorough
def test_a_released_file_of_such_a_run_opens_and_is_not_ok(tmp_path):
    with restoring():
        kernel = mcmc.Repeat(jaxmc.Multicanonical(LADDER), 2)
        jaxmc.sample(kernel, chains=4, steps=50, seed=1, out=tmp_path / "run.nc")
    run = jaxmc.resume(tmp_path / "run.nc", steps=100)
    assert run.estimate("energy").status.startswith("misplaced method")
