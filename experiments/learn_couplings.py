"""Learning the couplings of an Ising model from its samples, with optax and persistent chains."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxmc
from experiments.report import Report
from jaxmc import lattice, models

GRID = lattice.Lattice((4, 4))


def ising(couplings: jax.Array) -> models.Ising:
    return models.Ising(GRID, beta=1.0, coupling=couplings)


def bonds(spins: jax.Array) -> jax.Array:
    return spins.ravel()[GRID.bonds()].prod(-1)


def learn(data: jax.Array, rounds: int) -> jax.Array:
    """Match the mean of each bond to that of the data, which is also the most likely model."""
    wanted, spins = jax.vmap(bonds)(data).mean(0), data[:4096]

    @jax.jit
    @jax.grad
    def slope(couplings: jax.Array, spins: jax.Array) -> jax.Array:
        return jnp.sum((jaxmc.expectation(ising(couplings), bonds, spins) - wanted) ** 2)

    couplings = jnp.full(GRID.bond_shape, 0.01)
    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, rounds))
    state, briefly = optimiser.init(couplings), {"steps": 1, "thin": 10, "warmup": 0}
    for seed in range(rounds):
        kernel = lattice.HeatBath(ising(couplings))
        spins = jaxmc.sample(kernel, chains=4096, init_each=spins, seed=seed, **briefly).positions
        change, state = optimiser.update(slope(couplings, spins), state)
        couplings = optax.apply_updates(couplings, change)
    return couplings


def run(report: Report) -> None:
    true = np.random.default_rng(1).normal(0, 0.3, GRID.bond_shape)
    data = jaxmc.sample(lattice.HeatBath(ising(true)), chains=40_960, steps=1, seed=10**6).positions
    learned = learn(data, report.size(150, 400))
    # The data alone leave each coupling uncertain by about 1 / sqrt(samples), or 0.005.
    report.between(
        "root mean square error of 32 couplings", np.sqrt(np.mean((learned - true) ** 2)), 0, 0.012
    )
    axes = report.panels(1)
    axes.axline((0, 0), slope=1, color="grey")
    axes.plot(true.ravel(), learned.ravel(), "o")
    axes.set(xlabel="true coupling", ylabel="learned coupling")
