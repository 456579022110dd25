"""Every function that a user hands to the library is traced at full precision."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import integrate, lattice, mcmc, models, stats, variates
from jaxmc.particles import Displace, Fluid, Pair
from jaxmc.rng import Philox
from tests.test_public_api import exported

X = np.random.default_rng(1).normal(size=(4, 100)).astype("f4")
POINTS = {"points": 64, "seed": 1}
BRIEFLY = {"chains": 2, "steps": 8, "warmup": 0, "seed": 1, "check_start": False}


def normal(x):
    return -jnp.sum(x**2) / 2


def draw(rng, *_):
    return variates.normal(rng)


def sampled(kernel, init=0.0, **options):
    return jaxmc.sample(kernel, init=init, **BRIEFLY, **options)


def ising(beta=0.3):
    return lattice.Metropolis(models.Ising((4, 4), beta=beta))


def resumed(seen):
    sampled(mcmc.RandomWalk(normal), observe=lambda x: x, out="run.nc")
    jaxmc.resume("run.nc", mcmc.RandomWalk(normal), steps=9, observe=seen(lambda x: x))


def derived(seen):
    class Model(models.Ising):
        def derived(self):
            return {"own": mcmc.Derived(seen(lambda trace: (trace["energy"],)), seen(jnp.exp))}

    sampled(lattice.Metropolis(Model((4, 4), beta=0.3)), None).estimate("own")


CALLS = {
    "derivative": lambda seen: jaxmc.derivative(
        seen(lambda k, xs: jaxmc.expectation(lambda x: k * x, jnp.square, xs)), 1.0, X[0]
    ),
    "expectation": lambda seen: jaxmc.expectation(seen(normal), seen(jnp.square), X[0]),
    "sample": lambda seen: sampled(mcmc.RandomWalk(normal), observe=seen(jnp.square)),
    "resume": resumed,
    "Hamiltonian": lambda seen: sampled(
        lattice.Metropolis(
            jaxmc.Hamiltonian(
                (4,),
                jaxmc.terms.Reals(2),
                beta=1,
                terms={"bond": jaxmc.terms.Pair(seen(lambda a, b: jnp.tanh(a @ b)))},
                order=jaxmc.terms.Order(seen(jnp.tanh)),
                reflection=seen(jnp.negative),
            )
        ),
        None,
    ),
    "scan": lambda seen: jaxmc.scan(
        lambda _, beta: ising(beta), [4], beta=[0.1, 0.2], observe=seen(jnp.sum), **BRIEFLY
    ),
    "evolve": lambda seen: jaxmc.evolve(ising(), chains=2, steps=2, seed=1, observe=seen(jnp.sum)),
    "PopulationAnnealing": lambda seen: sampled(
        jaxmc.PopulationAnnealing(ising(), population=8, observe=seen(lambda s: {"m": s.sum()})),
        None,
    ),
    "a derived observable": derived,
    "integrate.adaptive": lambda seen: integrate.adaptive(seen(jnp.exp), (0, 1), **POINTS),
    "integrate.crude": lambda seen: integrate.crude(
        seen(jnp.exp), (0, 1), inside=seen(jnp.isfinite), **POINTS
    ),
    "integrate.fit_density": lambda seen: integrate.fit_density(
        seen(jnp.cos),
        sample=seen(lambda _, rng, n: rng.uniform(n)),
        log_density=seen(jnp.multiply),
        start=0.0,
        iterations=1,
        **POINTS,
    ),
    "integrate.grid_sum": lambda seen: integrate.grid_sum(seen(jnp.sum), (3,), **POINTS).extend(64),
    "integrate.hit_or_miss": lambda seen: integrate.hit_or_miss(
        seen(jnp.cos), (0, 1), ceiling=1, **POINTS
    ),
    "integrate.importance": lambda seen: integrate.importance(
        seen(jnp.cos),
        sample=seen(variates.normal),
        log_density=seen(normal),
        log_target=seen(normal),
        **POINTS,
    ),
    "integrate.quadrature": lambda seen: integrate.quadrature(seen(jnp.cos), (0, 1), points=3),
    "integrate.stratified": lambda seen: integrate.stratified(
        seen(jnp.cos), (0, 1), strata=2, **POINTS
    ),
    "lattice.Metropolis": lambda seen: sampled(
        lattice.Metropolis(models.Potts((4, 4), beta=0.3), rule=seen(jax.nn.log_sigmoid)), None
    ),
    "mcmc.AutoHMC": lambda seen: sampled(mcmc.AutoHMC(seen(normal))),
    "mcmc.Coordinatewise": lambda seen: sampled(
        mcmc.Coordinatewise(seen(normal), mcmc.Walk(), difference=seen(lambda *_: 0.0)), np.ones(2)
    ),
    "mcmc.Custom": lambda seen: sampled(
        mcmc.MetropolisHastings(normal, mcmc.Custom(seen(draw), seen(lambda y, _: normal(y))))
    ),
    "mcmc.Gibbs": lambda seen: sampled(mcmc.Gibbs([seen(draw)])),
    "mcmc.HMC": lambda seen: sampled(mcmc.HMC(seen(normal))),
    "mcmc.Independent": lambda seen: sampled(
        mcmc.MetropolisHastings(normal, mcmc.Independent(seen(draw), seen(normal)))
    ),
    "mcmc.MALA": lambda seen: sampled(mcmc.MALA(seen(normal))),
    "mcmc.MetropolisHastings": lambda seen: sampled(
        mcmc.MetropolisHastings(seen(normal), mcmc.Walk(), log_measure=seen(normal))
    ),
    "mcmc.RandomWalk": lambda seen: sampled(
        jaxmc.Tempering(mcmc.RandomWalk(seen(normal), rule=seen(jax.nn.log_sigmoid), beta=[1, 2]))
    ).to_xarray(),
    "mcmc.RejectionWithRepetition": lambda seen: sampled(
        mcmc.RejectionWithRepetition(seen(normal), mcmc.Independent(draw, normal), 0.1)
    ),
    "mcmc.check_invariance": lambda seen: mcmc.check_invariance(
        mcmc.Gibbs([seen(lambda rng, x: (x, rng))]),
        states=np.arange(2),
        log_density=seen(normal),
        chains=100,
        seed=1,
    ),
    "particles.Pair": lambda seen: jaxmc.sample(
        Displace(Fluid(Pair(seen(jnp.cos), 1), particles=2, box=3, beta=1)),
        chains=2,
        steps=2,
        warmup=0,
        seed=1,
    ),
    "stats.Reweighter.mean": lambda seen: stats.Reweighter(X, beta=1).mean(
        X, beta=1, function=seen(jnp.exp)
    ),
    "stats.Reweighter.curve": lambda seen: stats.Reweighter(X, beta=1).curve(
        X, beta=[1, 1.1], function=seen(jnp.exp)
    ),
    "stats.bootstrap": lambda seen: stats.bootstrap(seen(jnp.mean), X, seed=1, resamples=2),
    "stats.fit": lambda seen: stats.fit(
        seen(jnp.multiply), [1, 2], jaxmc.Estimate([1, 2], 0.1), start=[0]
    ),
    "stats.jackknife": lambda seen: stats.jackknife(seen(jnp.mean), X),
    "stats.jackknife_of_means": lambda seen: stats.jackknife_of_means(seen(jnp.exp), X),
    "stats.propagate": lambda seen: stats.propagate(seen(jnp.exp), X),
    "tuning.Decorrelation": lambda seen: jaxmc.tune(
        mcmc.RandomWalk(normal),
        objective=jaxmc.tuning.Decorrelation(seen(jnp.square)),
        init=0.0,
        seed=1,
    ),
    "tuning.JumpDistance": lambda seen: jaxmc.tune(
        mcmc.RandomWalk(normal),
        objective=jaxmc.tuning.JumpDistance(seen(jnp.square)),
        init=0.0,
        seed=1,
    ),
    "variates.accept_reject": lambda seen: variates.accept_reject(
        Philox(1), 3, propose=seen(variates.normal), log_ratio=seen(jnp.zeros_like)
    ),
    "variates.inverse_transform": lambda seen: variates.inverse_transform(
        Philox(1), quantile=seen(jnp.log)
    ),
    "variates.piecewise": lambda seen: variates.piecewise(
        Philox(1), pieces=[seen(variates.normal)], weights=[1]
    ),
}
# These run on the host, or inside the user's own model, or compile just as `sample` does.
NO_PRECISION_OF_THEIR_OWN = {
    *("markov.metropolis", "rng.theory.find_cycle", "integrate.Integral", "compile_for"),
    *("lattice.Neighbours.total", "lattice.View.site_sum", "lattice.View.bond_sum"),
    "over",  # which calls its function with plain numbers, before anything is traced
    *("lattice.Replicas.rearranged", "PopulationAnnealing.observing"),
    *(f"{method}.estimate" for method in ("Tempering", "Multicanonical", "PopulationAnnealing")),
    "particles.Coexistence.estimate",
}


def test_the_list_has_every_public_function_that_takes_another():
    found = set()
    for path, value in exported(jaxmc):
        functions = {path: value.__init__ if inspect.isclass(value) else value}
        if inspect.isclass(value):
            functions |= {f"{path}.{k}": x for k, x in vars(value).items() if k[0] != "_"}
        for name, function in functions.items():
            given = inspect.signature(function).parameters if inspect.isfunction(function) else {}
            if any("Callable" in str(parameter.annotation) for parameter in given.values()):
                found.add(name.removeprefix("jaxmc."))
    assert found ^ {*CALLS, *NO_PRECISION_OF_THEIR_OWN} == {"a derived observable"}


@pytest.mark.thorough
@pytest.mark.parametrize("name", CALLS)
def test_a_callback_multiplies_matrices_at_full_precision(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    precisions = []

    def seen(function):
        precisions.append(own := set())
        return lambda *given: own.add(jax.default_matmul_precision.value) or function(*given)

    CALLS[name](seen)
    assert set().union(*precisions) == {"highest"}
