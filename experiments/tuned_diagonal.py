"""A tuned diagonal step against the best scalar one, on 50 scales spread over a factor of 100."""

import importlib.util

import jax
import jax.numpy as jnp
import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc.mcmc import RandomWalk

SCALES = np.geomspace(0.1, 10, 50)
CHAINS = 256


def log_density(x: jax.Array) -> jax.Array:
    return -jnp.sum((x / SCALES) ** 2) / 2


def dual_averaging(starts: np.ndarray) -> float:
    """The scalar step that BlackJAX's adaptation finds for an acceptance of 0.234."""
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    begin, update, finish = dual_averaging_adaptation(0.234)

    def iterate(state: object, key: jax.Array) -> tuple[object, None]:
        walk = RandomWalk(log_density, jnp.exp(state.log_step_size))
        return update(state, jaxmc.tuning.mean_acceptance(walk, starts, seed=key)[0]), None

    return finish(jax.lax.scan(iterate, begin(1.0), jax.random.split(jax.random.key(1), 500))[0])


def run(report: Report) -> None:
    starts = SCALES * np.random.default_rng(1).normal(size=(CHAINS, len(SCALES)))
    tuned = jaxmc.tune(RandomWalk(log_density, np.ones(50)), init=np.zeros(50), seed=1)
    sizes = {"tuned diagonal": tuned.kernel.step_size}
    sizes |= {f"scalar {size}": size for size in (0.06, 0.1, 0.15)}
    if importlib.util.find_spec("blackjax"):
        sizes["BlackJAX dual averaging"] = dual_averaging(starts)

    axes, worst = report.panels(1), {}
    thin = report.size(50, 250)  # the scalar steps need 10⁵ steps to cross the widest coordinate
    for seed, (name, size) in enumerate(sizes.items()):
        kernel = RandomWalk(log_density, size)
        result = jaxmc.sample(
            kernel, init_each=starts, chains=CHAINS, steps=400, thin=thin, warmup=0, seed=seed
        )
        ess = result.estimate("position").ess
        worst[name] = float(ess.min())
        report.note(name, f"worst ESS {worst[name]:9.0f}, acceptance {result.acceptance:.3f}")
        axes.loglog(SCALES, ess, label=name)
    gain = worst.pop("tuned diagonal") / max(worst.values())
    report.between("gain over the best scalar step", gain, 10, np.inf)
    axes.set(xlabel="scale of the coordinate", ylabel="ESS")
    axes.legend(fontsize="small")
