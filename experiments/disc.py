"""Uniform points in the unit disc, in Cartesian and in polar coordinates."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc.mcmc import RandomWalk


def cartesian(point: jax.Array) -> jax.Array:
    return jnp.where(jnp.sum(point**2) < 1, 0.0, -jnp.inf)


def polar(point: jax.Array) -> jax.Array:
    return jnp.where((point[0] > 0) & (point[0] < 1), 0.0, -jnp.inf)


def from_polar(point: jax.Array) -> jax.Array:
    return point[0] * jnp.stack([jnp.cos(point[1]), jnp.sin(point[1])])


def run(report: Report) -> None:
    with_measure = RandomWalk(polar, [0.5, 3], log_measure=lambda point: jnp.log(point[0]))
    cases = {
        "Cartesian": (RandomWalk(cartesian, 0.7), lambda point: point, 1 / 2),
        "polar, measure r": (with_measure, from_polar, 1 / 2),
        "polar, measure forgotten": (RandomWalk(polar, [0.5, 3]), from_polar, 1 / 3),
    }
    for seed, (axes, name) in enumerate(zip(report.panels(3), cases, strict=True)):
        kernel, to_plane, expected = cases[name]
        steps = report.size(2000, 20_000)
        result = jaxmc.sample(
            kernel, init=[0.5, 0], observe=to_plane, chains=256, steps=steps, seed=seed
        )
        points = result.trace["value"]
        report.compare(
            f"{name}: <r²>", jaxmc.stats.estimate((points**2).sum(-1)), expected, within=0.0015
        )
        axes.plot(*np.reshape(points[:, :1000:50], (-1, 2)).T, ".", markersize=1.5)
        axes.set(title=name, aspect=1)
