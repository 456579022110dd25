"""Targets with exact answers, and kernels that are tuned by hand."""

import jax.numpy as jnp
import numpy as np

from jaxmc.mcmc.auto.kernel import Knowledge, knowing
from jaxmc.mcmc.auto.learned import Learned, Preconditioner

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def normal(x):
    return -jnp.sum(x**2) / 2


def funnel(p):
    return normal(p["v"] / 3) - jnp.sum(p["x"] ** 2 * jnp.exp(-p["v"]) + p["v"]) / 2


def centred_schools(p):
    prior = normal(p["mu"] / 5) - jnp.log1p((p["tau"] / 5) ** 2) - 8 * jnp.log(p["tau"])
    return (
        prior + normal((p["theta"] - p["mu"]) / p["tau"]) + normal((EFFECTS - p["theta"]) / ERRORS)
    )


def exact_schools():
    """The means of mu and tau, by quadrature."""
    mu, tau = np.meshgrid(np.linspace(-25, 35, 300), np.geomspace(1e-5, 300, 1000))
    variances = tau[..., None] ** 2 + ERRORS**2
    logs = -((EFFECTS - mu[..., None]) ** 2 / variances + np.log(variances)).sum(-1) / 2
    weights = np.exp(logs - mu**2 / 50) * tau / (1 + tau**2 / 25)
    return {"mu": np.average(mu, weights=weights), "tau": np.average(tau, weights=weights)}


def preconditioner(size, rank):
    random = np.random.default_rng(0)
    directions = np.linalg.qr(random.normal(size=(size, size)))[0][:, :rank]
    parts = random.uniform(0.7, 1.3, size), directions, random.uniform(0.5, 1.5, rank)
    return Preconditioner(*map(jnp.asarray, parts))


def by_hand(kernel, size, *, rank=0, step=0.5, leapfrogs=3):
    numbers = [jnp.asarray(x, float) for x in (step, size, np.zeros(size), np.ones(size), 1)]
    learned = Learned(numbers[0], preconditioner(size, rank), *numbers[1:])
    return knowing(kernel, [Knowledge(learned, leapfrogs, None)])
