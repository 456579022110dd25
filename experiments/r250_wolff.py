"""Wolff clusters grown with R250 give the wrong Ising energy; with Philox, the right one."""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxmc
from experiments.report import Report

MODEL = jaxmc.models.Ising((16, 16), beta=np.log(1 + np.sqrt(2)) / 2)
NEIGHBOURS, SITES, VISITS = jnp.asarray(MODEL.lattice.neighbours().T), 256, 1024
PRECISION = {"energy": 0.001, "specific_heat": 0.01}


class Growth(NamedTuple):
    spins: jax.Array
    """Doubled while a site waits on the stack."""
    stack: jax.Array
    height: jax.Array
    energy: jax.Array
    sums: jax.Array
    """Of 1, energy and its square, over the clusters that ended in this step."""


class SerialWolff(jaxmc.mcmc.Kernel):
    """Decides each bond by the next number in the sequence, as a serial program does."""

    def init(self, rng: jaxmc.rng.Generator, start: None) -> tuple:
        ones = jnp.ones(SITES, jnp.int32)
        return Growth(ones, ones, jnp.int32(0), jnp.int32(-2 * SITES), jnp.zeros(3)), rng

    def step(self, rng: jaxmc.rng.Generator, state: Growth) -> tuple:
        u, rng = rng.uniform(5 * VISITS)
        bonds = u < 1 - jnp.exp(-2 * MODEL.beta)

        def visit(carry: tuple[Growth, jax.Array], _: None) -> tuple:
            (spins, stack, height, energy, sums), used = carry
            site = jnp.where(height == 0, (u[used] * SITES).astype(jnp.int32), stack[height - 1])
            used, height = used + (height == 0), jnp.maximum(height - 1, 0)
            spin, around = jnp.sign(spins[site]), spins[NEIGHBOURS[site]]
            tried = around == spin
            joins = tried & bonds[used + jnp.cumsum(tried) - 1]
            spins = spins.at[NEIGHBOURS[site]].set(around * (1 + joins)).at[site].set(-spin)
            slots = jnp.where(joins, height + jnp.cumsum(joins) - 1, SITES)
            stack, height = stack.at[slots].set(NEIGHBOURS[site], mode="drop"), height + joins.sum()
            energy += 2 * spin * jnp.sign(around).sum()
            shifted = energy / SITES + 1.45
            sums += (height == 0) * jnp.stack([1, shifted, shifted**2])
            return (Growth(spins, stack, height, energy, sums), used + tried.sum()), None

        (state, _), _ = jax.lax.scan(visit, (state._replace(sums=jnp.zeros(3)), 0), length=VISITS)
        return state, jaxmc.mcmc.Info.of(1), rng

    def observe(self, state: Growth) -> dict[str, jax.Array]:
        return {"sums": state.sums}


def energy_and_heat(sums: jax.Array) -> jax.Array:
    mean = sums[1] / sums[0]
    return jnp.stack([mean - 1.45, MODEL.beta**2 * SITES * (sums[2] / sums[0] - mean**2)])


def run(report: Report) -> None:
    panels, exact = report.panels(2), MODEL.exact()
    for name in ("philox", "r250"):
        with warnings.catch_warnings(action="ignore"):
            seed, steps = jaxmc.rng.named(name, 1), report.size(300, 2000)
            result = jaxmc.sample(SerialWolff(), chains=128, steps=steps, warmup=100, seed=seed)
        found = jaxmc.stats.propagate(energy_and_heat, result.trace["sums"])
        for axes, measured, (label, value) in zip(panels, found, exact.items(), strict=True):
            if name == "philox":
                report.compare(f"philox: {label}", measured, value, within=PRECISION[label])
            else:
                pull = abs(measured.value - value) / measured.error
                text = f"{measured:>16}  exact {value:.6f}, expected to be far off: pull {pull:.1f}"
                if report.full or label == "specific_heat":
                    report.check(f"r250: {label}", text, pull > 4)
                else:  # the quick size cannot resolve this smaller bias
                    report.note(f"r250: {label}", text)
            axes.errorbar([name], measured.value, measured.error, fmt="o")
            axes.axhline(value, color="grey")
            axes.set(ylabel=label, xlim=(-0.5, 1.5))
