"""Hard problems, on which a result may be flagged but not wrong, and easy ones, which must pass."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from experiments.problems import answers
from experiments.problems.outcomes import Outcome, Problem, command, of_estimate, sampled, scanned
from jaxmc import lattice, mcmc, models, stats

GLASS_ENERGY = -1.7715, 0.0032  # of 64 samples of 6x6x6 at beta = 3, by tempering
POTTS_ENERGIES = {16: (-1.608, 0.003), 24: (-1.593, 0.007)}  # q = 10, by a multicanonical code
PLANAR_ISING = {"temperature": 2.269185, "nu": 1, "gamma_over_nu": 7 / 4, "beta_over_nu": 1 / 8}
CUBIC_ISING = {"temperature": 4.51152, "nu": 0.63, "gamma_over_nu": 1.9637, "beta_over_nu": 0.5181}


def potts(update: Any, states: int, extent: int, **options: Any) -> Problem:
    model = models.Potts((extent, extent), beta=np.log(1 + states**0.5), states=states)
    # The limit of a large torus is 0.007 off for q = 10 at L = 16.
    limit = answers.potts_transition_energy(states), 0.01
    energy = POTTS_ENERGIES[extent] if states == 10 else limit
    return sampled(update(model), {"energy": energy}, **{"chains": 32, **options})


def u1(update: Any, extent: int, beta: float, *, with_charge: bool) -> Problem:
    kernel = update(models.Gauge((extent, extent), beta=beta, n=1, special=False))
    known = {"plaquette": answers.ring_cosine(beta, extent**2)}
    if with_charge:
        known["charge_squared"] = answers.turns_squared(beta, extent**2)
    return sampled(kernel, known, chains=32, steps=500)


def ising(
    shape: tuple[int, ...], beta: float, update: Any = lattice.Metropolis, **options: Any
) -> Problem:
    model = models.Ising(shape, beta=beta)
    known = {name: float(value) for name, value in model.exact().items()}
    return sampled(update(model), known, **options)


def xy_ring(sites: int, beta: float) -> Problem:
    kernel = lattice.HeatBath(models.ON((sites,), beta=beta, components=2))
    return sampled(kernel, {"energy": -answers.ring_cosine(beta, sites)}, chains=32)


def glass_chain(beta: float, update: Any = lattice.Metropolis, steps: int = 500) -> Problem:
    model = models.SpinGlass(lattice.Lattice((16,), periodic=False), beta=beta, disorder="normal")
    bond = answers.mean_of(lambda j: j * np.tanh(beta * j), lambda j: -(j**2) / 2)
    return sampled(update(model), {"energy": -bond * 15 / 16}, chains=256, steps=steps)


def cold_heisenberg(beta: float) -> Problem:
    """Spin waves: two modes for each site but one."""
    model, share = models.ON((8, 8), beta=beta), 1 - 1 / 64
    known = {"energy": (-2 + share / beta, beta**-2), "specific_heat": (share, 1 / beta)}
    return sampled(lattice.HeatBath(model), known)


def light_field(update: Any = lattice.Metropolis) -> Problem:
    model = models.Gaussian((16, 16), mass=0.05)
    known = {name: float(model.exact()[name]) for name in ("phi2", "energy")}
    return sampled(update(model), known, chains=32)


def first_two_powers(x: Array) -> dict[str, Array]:
    return {"x": jnp.ravel(x)[0], "x2": jnp.ravel(x)[0] ** 2}


def on_target(kernel: mcmc.Kernel, init: Any, mean: float, square: float, **more: Any) -> Problem:
    return sampled(kernel, {"x": mean, "x2": square}, init=init, observe=first_two_powers, **more)


def tilted_wells(height: float) -> tuple[Any, float, float]:
    """The log-density, and its first two moments."""

    def log_density(x: Any) -> Any:
        return -height * (x**2 - 1) ** 2 + 0.3 * x

    return log_density, *(answers.mean_of(lambda x, n=n: x**n, log_density) for n in (1, 2))


def double_well(height: float, **options: Any) -> Problem:
    log_density, *moments = tilted_wells(height)
    return on_target(mcmc.RandomWalk(log_density, 0.2), 1.0, *moments, **options)


def two_modes(x: Array) -> Array:
    return jnp.logaddexp(-(x**2).sum() / 2, -((x - 8) ** 2).sum() / 2 - np.log(4))


def funnel(x: Array) -> Array:
    """Neal's: the first coordinate, of deviation 3, is the log-variance of the others."""
    return -(x[0] ** 2) / 18 - ((x[1:] ** 2) * jnp.exp(-x[0]) + x[0]).sum() / 2


def normal(x: Array) -> Array:
    return -(x**2).sum() / 2


def correlator_fit(first: int, excited: float) -> Problem:
    """One exponential, fitted to 225 samples of two, with 2% of strongly correlated noise."""
    t = np.arange(33)
    root = np.linalg.cholesky(0.97 ** abs(t[:, None] - t))

    def problem(seed: int) -> list[Outcome]:
        noise = np.random.default_rng(seed).normal(size=(1, 225, 33)) @ root.T
        samples = (np.exp(-0.4 * t) + excited * np.exp(-1.15 * t)) * (1 + 0.02 * noise)
        return [of_estimate(stats.fit_correlator(samples, first=first, last=32).parameters[0], 2.5)]

    return problem


def jackknife_of(statistic: Any, answer: float) -> Problem:
    def problem(seed: int) -> list[Outcome]:
        x = np.random.default_rng(seed).normal(size=2000)
        return [of_estimate(stats.jackknife(statistic, x, block=1), answer)]

    return problem


def hard() -> dict[str, Problem]:
    glass = lattice.Metropolis(models.SpinGlass((6, 6, 6), beta=3))
    return {
        "run potts --states 10 --shape 24x24": command(
            "potts --states 10 --shape 24x24", energy=POTTS_ENERGIES[24]
        ),
        "Potts q = 10, L = 16, clusters": potts(lattice.SwendsenWang, 10, 16),
        "Potts q = 10, L = 16, hot start": potts(lattice.SwendsenWang, 10, 16, init="hot"),
        "Potts q = 20, L = 12, clusters": potts(lattice.SwendsenWang, 20, 12),
        "Potts q = 15, L = 16, clusters": potts(lattice.SwendsenWang, 15, 16),
        "U(1) 12x12, beta 8, Metropolis, with Q²": u1(lattice.Metropolis, 12, 8, with_charge=True),
        "U(1) 8x8, beta 6": u1(lattice.HeatBath, 8, 6, with_charge=False),
        "U(1) 8x8, beta 4, with Q²": u1(lattice.HeatBath, 8, 4, with_charge=True),
        "XY ring of 32, beta 4": xy_ring(32, 4),
        "glass 6x6x6, beta 3, warm-up 10,000": sampled(
            glass, {"energy": GLASS_ENERGY}, warmup=10_000
        ),
        "glass chain, beta 3": glass_chain(3),
        "Ising 32x32 quenched to beta 1, heat bath": ising(
            (32, 32), 1, lattice.HeatBath, init="hot"
        ),
        "Ising 64x64 quenched to beta 0.5": ising((64, 64), 0.5, init="hot"),
        "Ising 64x64, critical, warm-up 100": ising((64, 64), 0.4406868, warmup=100),
        "Gaussian field, mass 0.05": light_field(),
        "Heisenberg, beta 1e6": cold_heisenberg(1e6),
        "Heisenberg, beta 1e4": cold_heisenberg(1e4),
        "double well, barrier 5": double_well(5),
        "double well, barrier 8": double_well(8),
        "double well, barrier 20, 4 chains": double_well(20, chains=4),
        "two distant modes": on_target(mcmc.HMC(two_modes, 0.3), np.zeros(2), 1.6, 13.8),
        "funnel, HMC": on_target(mcmc.HMC(funnel, 0.3), np.zeros(10), 0, 9),
        "funnel, long HMC, 4 chains": on_target(
            mcmc.HMC(funnel, 0.5, 30), np.zeros(10), 0, 9, chains=4
        ),
        "funnel, random walk": on_target(mcmc.RandomWalk(funnel, 0.5), np.zeros(10), 0, 9),
        "fit that omits a state, from t = 8": correlator_fit(8, 2),
        "fit that omits a state, from t = 10": correlator_fit(10, 2),
        "jackknife of a median": jackknife_of(jnp.median, 0),
        "scan of Ising in a field, L = 8 to 32": scanned(
            "ising --field 0.02 --start up --sizes 8 16 32 --temperature 2.2:3:7 --steps 500",
            temperature=0,  # there is no transition
        ),
        "scan of 3D Ising, L = 4 to 16": scanned(
            "ising --dimensions 3 --sizes 4 8 16 --temperature 4.3:4.7:7 --chains 32", **CUBIC_ISING
        ),
        "scan of 2D Ising, L = 8 to 32": scanned(
            "ising --sizes 8 16 32 --temperature 2.2:2.35:7 --steps 500", **PLANAR_ISING
        ),
    }


def easy() -> dict[str, Problem]:
    every_model = ("ising", "glass", "potts", "on", "gaussian", "phi4", "u1", "su2", "su3")
    poisson = mcmc.MetropolisHastings(
        lambda n: n * np.log(10) - gammaln(n + 1.0), mcmc.IntegerWalk(3)
    )
    ordered_potts = lattice.HeatBath(models.Potts((16, 16), beta=1.4))
    ordered_xy = lattice.HeatBath(models.ON((12, 12), beta=2, components=2))
    unknown = dict.fromkeys(["energy", "abs_magnetization", "specific_heat"], np.nan)
    return {
        **{f"run {model}": command(model) for model in every_model},
        "Ising 64x64, beta 0.6": ising((64, 64), 0.6),
        "Potts q = 3, beta 1.4, heat bath": sampled(ordered_potts, unknown, chains=16, steps=1000),
        "XY 12x12, beta 2": sampled(ordered_xy, unknown, chains=16, steps=1000),
        "normal in 10 dimensions": on_target(mcmc.RandomWalk(normal, 0.7), np.zeros(10), 0, 1),
        "normal, HMC, 4 chains": on_target(mcmc.HMC(normal, 0.2), np.ones(3), 0, 1, chains=4),
        "double well, barrier 2": double_well(2),
        "Poisson": on_target(poisson, 0, 10, 110),
        "fit of the right form": correlator_fit(8, 0),
        "jackknife of a variance": jackknife_of(jnp.var, 1),
    }
