"""Hard discs in a periodic box, as a user-written model, against the virial series."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxmc
from experiments.report import Report

SIDE = 6
DISCS = SIDE**2
VIRIALS = {3: 4 / 3 - 3**0.5 / np.pi, 4: 0.53223, 5: 0.33356}  # B_n / B_2^(n - 1)


def clear(points: jax.Array, centres: jax.Array, diameter: jax.Array) -> jax.Array:
    """Which of the `centres` in the unit box a disc at each of the `points` would miss."""
    dx, dy = (abs(points[..., axis, None] - centres[:, axis]) for axis in (0, 1))
    return jnp.minimum(dx, 1 - dx) ** 2 + jnp.minimum(dy, 1 - dy) ** 2 > diameter**2


class HardDiscs(jaxmc.mcmc.Kernel):
    """Moves one disc, and rejects an overlap."""

    diameter: jax.Array = eqx.field(converter=jnp.asarray)

    def init(self, rng: jaxmc.rng.Generator, start: jax.Array) -> tuple:
        return start, rng

    def step(self, rng: jaxmc.rng.Generator, state: jax.Array) -> tuple:
        disc, rng = jaxmc.variates.integers(rng, below=DISCS)
        place, rng = rng.uniform(2)
        fits = (clear(place, state, self.diameter) | (jnp.arange(DISCS) == disc)).all()
        return (
            state.at[disc].set(jnp.where(fits, place, state[disc])),
            jaxmc.mcmc.Info.of(fits),
            rng,
        )

    def observe(self, state: jax.Array) -> dict[str, jax.Array]:
        # Widom's insertion: the share of the box that has room for one more disc.
        return {"room": clear(grid(8), state, self.diameter).all(-1).mean()}


def grid(side: int) -> np.ndarray:
    return np.indices((side, side)).reshape(2, -1).T / side


def excess_potential(packing: float) -> float:
    """The virial series for `beta mu`, with the leading corrections for a finite box."""
    b2 = 2 * packing / DISCS
    higher = (
        n / (n - 1) * b * np.prod(b2 * (DISCS - np.arange(n - 1))) for n, b in VIRIALS.items()
    )
    return -DISCS * np.log(1 - 2 * b2) + sum(higher)


def run(report: Report) -> None:
    axes, packings = report.panels(1), [0.02, 0.05, 0.1]
    for seed, packing in enumerate(packings):
        kernel = HardDiscs(np.sqrt(4 * packing / (np.pi * DISCS)))
        steps = report.size(60, 300)
        result = jaxmc.sample(
            kernel, init=grid(SIDE), chains=128, steps=steps, thin=DISCS, seed=seed
        )
        measured = jaxmc.stats.propagate(lambda room: -jnp.log(room), result.trace["room"])
        neglected = 3 * (2 * packing) ** 3 / DISCS  # the size of the next finite-box term
        report.compare(
            f"beta mu at packing {packing}",
            measured,
            excess_potential(packing),
            within=0.0015,
            bias=neglected,
        )
        axes.errorbar(packing, measured.value / packing, measured.error / packing, fmt="oC0")
    fine = np.linspace(0.005, 0.11, 50)
    axes.plot(fine, [excess_potential(packing) / packing for packing in fine], color="grey")
    axes.set(xlabel="packing fraction", ylabel="beta mu / packing fraction")
