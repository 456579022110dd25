"""`AutoHMC` beside BlackJAX's NUTS and ChEES, and nutpie, on the targets of `posteriors.py`.

All have the same free coordinates and the same starts, which are uniform from -2 to 2. The score is
ArviZ's effective sample size of the worst parameter, or of its squared deviation. Gradients and
seconds include the warm-up, and seconds leave out compiling. Several seeds give a geometric mean.
It takes most of an hour, and `python -m benchmarks.auto_hmc TARGET ...` takes only some targets.
"""

import argparse
import collections
import contextlib
import functools
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple
from unittest import mock

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import nutpie
import optax
from jax import Array
from nutpie.compiled_pyfunc import from_pyfunc

import jaxmc
from benchmarks.posteriors import HELD_OUT, USED_IN_DESIGN, Parameters, Posterior
from benchmarks.timing import CORES, on_every_core
from jaxmc.engine.blocks import Blocks
from jaxmc.engine.plan import scout_count
from jaxmc.mcmc.auto import climb
from jaxmc.mcmc.auto.constraints import Constraints

with warnings.catch_warnings(action="ignore"):
    import arviz


class Size(NamedTuple):
    chains: int
    steps: int
    """Of the records, and of a peer's warm-up."""
    seeds: int
    is_timed: bool


SIZES = Size(256, 300, seeds=1, is_timed=True), Size(4, 1000, seeds=2, is_timed=False)


class Result(NamedTuple):
    draws: Parameters
    """`(chains, steps, ...)`."""
    gradients: float
    """Those that a chain needs. It may also wait for the longer trajectories of others."""
    seconds: float
    remark: str


class Task(NamedTuple):
    target: Posterior
    size: Size
    seed: int = 1

    def position(self, free: Array) -> tuple[Parameters, Array]:
        like = {name: jnp.zeros(shape) for name, shape in self.target.shapes.items()}
        return Constraints.of(self.target.constraints).position(free, like)

    def log_density(self, free: Array) -> Array:
        position, log_jacobian = self.position(free)
        return self.target.log_density(position) + log_jacobian

    def positions(self, free: Any) -> Parameters:
        return jax.jit(jax.vmap(jax.vmap(self.position)))(free)[0]

    @property
    def starts(self) -> np.ndarray:
        size = sum(int(np.prod(shape)) for shape in self.target.shapes.values())
        return (
            np.random.default_rng(self.seed).uniform(-2, 2, (self.size.chains, size)).astype("f4")
        )


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return jax.block_until_ready(call()), time.perf_counter() - began


@contextlib.contextmanager
def counted_gradients() -> Iterator[list[int]]:
    """Of every block of chains that the driver steps: in the learning, the run and the scouts."""
    counts, advance = [], Blocks._advanced

    def counting(self: Any, block: int, chains: Any, records: int, stride: int) -> Any:
        kernel = self._kernel
        each = climb.TURNS if isinstance(kernel, climb.Climb) else getattr(kernel, "leapfrogs", 0)
        each = each or int(kernel.stride * kernel.stops)
        counts.append(self._plan.block_size * records * stride * each)
        return advance(self, block, chains, records, stride)

    with mock.patch.object(Blocks, "_advanced", counting):
        yield counts


def ours(task: Task) -> Result:
    """As a user would call it, with the test of the start."""
    kernel = jaxmc.mcmc.AutoHMC(task.target.log_density, constraints=task.target.constraints)
    starts = jax.tree.map(lambda x: x[0], task.positions(task.starts[None]))
    options = {"chains": task.size.chains, "steps": task.size.steps, "progress": False}
    call = functools.partial(jaxmc.sample, kernel, init_each=starts, seed=task.seed, **options)
    with counted_gradients() as counts:
        found, first = timed(call)
    seconds = timed(call)[1] if task.size.is_timed else np.nan
    remark = f", compiles for {first - seconds:.0f} s" * task.size.is_timed
    statuses = (x for name in found.trace for x in np.ravel(found.estimate(name).status))
    usual, share = collections.Counter(x.partition(":")[0] for x in statuses).most_common(1)[0]
    remark = f"{share} {usual}, {found.kernel.leapfrogs} leapfrogs{remark}"
    counts.append(scout_count(task.size.chains) * climb.TURNS)
    return Result(dict(found.trace), sum(counts), seconds, remark)


def _result(task: Task, found: Any, seconds: float) -> Result:
    free, gradients, divergent = found
    remark = f"{np.sum(divergent)} divergences"
    return Result(task.positions(free), np.sum(gradients, dtype=float), seconds, remark)


def _recorded(step: Any, state: Any, keys: Array) -> Any:
    def once(state: Any, key: Array) -> Any:
        state, info = step(key, state)
        return state, (state.position, info.num_integration_steps, info.is_divergent)

    return jax.lax.scan(once, state, keys)[1]


_LENGTHS = blackjax.adaptation.base.get_filter_adapt_info_fn(info_keys={"num_integration_steps"})


def nuts(task: Task) -> Result:
    """Each chain adapts by itself. A thread for each core takes a share of them under `vmap`."""

    def chain(key: Array, start: Array) -> Any:
        first, second = jax.random.split(key)
        warmup = blackjax.window_adaptation(
            blackjax.nuts, task.log_density, adaptation_info_fn=_LENGTHS
        )
        (state, tuned), early = warmup.run(first, start, task.size.steps)
        step, keys = (
            blackjax.nuts(task.log_density, **tuned).step,
            jax.random.split(second, task.size.steps),
        )
        free, lengths, divergent = _recorded(step, state, keys)
        return free, lengths + early.info.num_integration_steps, divergent

    keys, starts = jax.random.split(jax.random.key(task.seed), task.size.chains), task.starts
    program = jax.jit(jax.vmap(chain)).lower(keys[::CORES], starts[::CORES]).compile()
    found, seconds = timed(
        lambda: on_every_core(lambda k: program(keys[k::CORES], starts[k::CORES]))
    )
    return _result(task, jax.tree.map(lambda *x: np.concatenate(x), *found), seconds)


def chees(task: Task) -> Result:
    """With its diagonal mass matrix."""
    chains, steps, *_ = task.size

    def ensemble(key: Array, starts: Array) -> Any:
        first, second = jax.random.split(key)
        options = {"mass_matrix_estimation": "diagonal", "adaptation_info_fn": _LENGTHS}
        warmup = blackjax.chees_adaptation(task.log_density, chains, **options)
        (states, tuned), early = warmup.run(first, starts, 0.1, optax.adam(0.025), steps)
        step = jax.vmap(blackjax.dhmc(task.log_density, **tuned).step)
        free, lengths, divergent = _recorded(
            step, states, jax.random.split(second, (steps, chains))
        )
        return free.swapaxes(0, 1), lengths + early.info.num_integration_steps, divergent

    program = jax.jit(ensemble).lower(jax.random.key(task.seed), task.starts).compile()
    return _result(task, *timed(lambda: program(jax.random.key(task.seed), task.starts)))


def with_nutpie(task: Task) -> Result:
    """With its low-rank mass matrix. It calls JAX from Python, so its seconds say nothing of it."""
    both, size = jax.jit(jax.value_and_grad(task.log_density)), task.starts.shape[1]

    def log_density(free: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = both(free.astype("f4"))
        return float(value), np.asarray(gradient, float)

    model = from_pyfunc(
        size,
        lambda: log_density,
        lambda *_: lambda free: {"free": free},
        [np.dtype(float)],
        [(size,)],
        ["free"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )
    options = {
        "low_rank_modified_mass_matrix": True,
        "progress_bar": False,
        "seed": task.seed,
        "cores": 1,
    }
    found = nutpie.sample(model, draws=task.size.steps, chains=task.size.chains, **options)
    gradients = found.sample_stats.n_steps.sum() + found.warmup_sample_stats.n_steps.sum()
    parts = found.posterior.free.values, gradients.values, found.sample_stats.diverging.values
    return _result(task, parts, np.nan)


def effective_samples(draws: Any) -> float:
    columns = np.concatenate([np.reshape(x, (*x.shape[:2], -1)) for x in draws.values()], -1)
    centred = columns - columns.mean((0, 1), float)
    both = np.moveaxis(np.concatenate([centred, centred**2], -1), -1, 0)
    return min(arviz.ess(column, method="mean") for column in both)


def worst_miss(target: Posterior, draws: Parameters) -> float:
    """Of a mean from the known one, in its deviations."""
    shown = jax.device_get(jax.vmap(jax.vmap(target.shown))(draws))
    return max(
        np.max(abs(shown[name].mean((0, 1), float) - mean) / shown[name].std((0, 1), float))
        for name, (mean, _) in target.known.items()
    )


def contest(name: str, task: Task) -> dict[str, np.ndarray]:
    """Our lead over each peer, in gradients and in seconds."""
    chains = min(task.size.chains, task.target.most_chains)
    task = task._replace(size=task.size._replace(chains=chains))
    peers = {"NUTS": nuts, "ChEES": chees} | ({} if task.size.is_timed else {"nutpie": with_nutpie})
    print(f"\n{name}, {task.size.chains} chains of {task.size.steps} steps")
    print(f"  {'':8}{'gradients/ESS':>14}{'our lead':>9}{'ESS/s':>10}{'our lead':>9}{'miss':>7}")
    costs = {}
    for contender, sampler in {"AutoHMC": ours, **peers}.items():
        results = [sampler(task._replace(seed=seed + 1)) for seed in range(task.size.seeds)]
        logs = [np.log(np.array(x[1:3]) / effective_samples(x.draws)) for x in results]
        costs[contender], remark = np.exp(np.mean(logs, 0)), "; ".join(x.remark for x in results)
        miss = max(worst_miss(task.target, x.draws) for x in results)
        (each, wait), leads = costs[contender], costs[contender] / costs["AutoHMC"]
        row = f"{each:14.4g}{leads[0]:9.3g}{1 / wait:10.4g}{leads[1]:9.3g}"
        print(f"  {contender:8}{row}{miss:7.3f}  {remark}", flush=True)
    return {peer: costs[peer] / costs["AutoHMC"] for peer in peers}


def run(names: Sequence[str] = (), sizes: Sequence[Size] = SIZES) -> None:
    summary = []
    for size in sizes:
        for group, makers in {"used in design": USED_IN_DESIGN, "held out": HELD_OUT}.items():
            chosen = [make for make in makers if make.__name__ in names or not names]
            leads = [contest(make.__name__, Task(make(), size)) for make in chosen]
            for peer in leads[0] if leads else ():
                each = np.array([one[peer] for one in leads])
                mean, least = np.exp(np.log(each).mean(0)), each.min(0)
                summary.append(
                    f"  {size.chains:4} chains, {group:15}over {peer:7}gradients {mean[0]:.3g} "
                    f"({least[0]:.3g})"
                    + f", seconds {mean[1]:.3g} ({least[1]:.3g})"
                    * size.is_timed
                )
    print("\nOur lead: the geometric mean, and the least", *summary, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TARGET")
    parser.add_argument("--seeds", type=int, help="only 256 chains, with this many seeds")
    given = parser.parse_args()
    run(given.names, [SIZES[0]._replace(seeds=given.seeds)] if given.seeds else SIZES)
