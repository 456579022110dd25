"""A statistical test that a kernel leaves its target invariant."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxmc import variates
from jaxmc._checks import whole_number
from jaxmc._xla.settings import at_full_precision
from jaxmc.mcmc.kernel import Kernel, PyTree
from jaxmc.mcmc.parameters import ladder_size
from jaxmc.mcmc.target import LogDensity
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed

_FALSE_ALARMS = 1e-4
_FEWEST_IN_A_CELL = 20
_MOST_COORDINATES = 24


@dataclasses.dataclass(frozen=True)
class Verdict:
    """True if every test passed. A correct kernel fails about once in 10,000 seeds.

    Attributes:
        p_values: That of each test, by its name.
    """

    p_values: dict[str, float]

    def __bool__(self) -> bool:
        return all(p > _FALSE_ALARMS / len(self.p_values) for p in self.p_values.values())

    def __str__(self) -> str:
        tests = ", ".join(f"{name} (p = {p:.2g})" for name, p in self.p_values.items())
        return f"{'passed' if self else 'FAILED'}: {tests}"


@at_full_precision
def check_invariance(
    kernel: Kernel,
    *,
    seed: Seed | Generator,
    states: PyTree = None,
    log_density: LogDensity | None = None,
    draws: PyTree = None,
    init: PyTree = None,
    chains: int = 20_000,
    steps: int | None = None,
) -> Verdict:
    """Test whether `kernel` keeps its target, by the one of `states`, `draws` and `init` that is
    given.

    Each also tests `<q> = 1` for the Hastings ratio `q` of the kernel's proposals, in the bounded
    form `<q; q < 1> = P(q > 1)`. That is all `init` can test, and it misses an error that merely
    changes the target. No test here shows that a chain reaches all states.

    Args:
        kernel: The kernel to test.
        seed: An integer, a `jax.random` key, or a generator.
        states: All positions of a small discrete space, along the first axis. Chains start in
            equilibrium, and their histogram must stay exact.
        log_density: The target, for `states`.
        draws: Independent exact samples along the first axis. No quantile of a coordinate, or of a
            product of two, may shift.
        init: A start from which `steps` steps reach equilibrium.
        chains: How many, unless `draws` sets that.
        steps: How many each takes; from `init`, by default 1000.

    Returns:
        A `Verdict`, which is true if every test passed.
    """
    if sum(given is not None for given in (states, draws, init)) != 1:
        raise ValueError("give one of states (with log_density), draws, or init")
    if ladder_size(kernel) is not None:
        raise ValueError("check one beta at a time: kernel.rung(i)")
    chains = whole_number("chains", chains, least=100)
    steps = whole_number(
        "steps", (10 if init is None else 1000) if steps is None else steps, least=1
    )
    chooser, rng = as_generator(seed).split(2)
    if states is not None:
        if log_density is None:
            raise ValueError("states needs log_density, which gives the weight of each")
        states = jax.tree.map(jnp.asarray, states)
        weights = special.softmax(np.asarray(jax.vmap(log_density)(states), float))
        picks, _ = variates.categorical(chooser, chains, weights=weights)
        starts = jax.tree.map(lambda leaf: leaf[picks], states)
    elif draws is not None:
        starts = jax.tree.map(jnp.asarray, draws)
        chains = whole_number("the number of draws", len(jax.tree.leaves(starts)[0]), least=100)
    else:
        starts = jax.tree.map(lambda x: jnp.broadcast_to(x, (chains, *jnp.shape(x))), init)
    kernel.check_starts(starts)

    ends, balances = _evolve(kernel, rng.split(chains), starts, steps)
    p_values = {f"<q> = 1 in part {i}": _zero_mean(x[:, None]) for i, x in enumerate(balances)}
    if states is not None:
        p_values["enumeration"] = _histogram(_rows(states), weights, _rows(ends))
    elif draws is not None:
        p_values["exact draws"] = _no_shift(_rows(starts), _rows(ends))
    elif not p_values:
        raise ValueError("the kernel shows no proposals through moves: give states or draws")
    return Verdict(p_values)


@eqx.filter_jit
def _evolve(kernel: Kernel, rngs: Generator, starts: PyTree, steps: int) -> tuple[PyTree, Any]:
    def chain(rng: Generator, start: PyTree) -> tuple[PyTree, list[Array]]:
        state, rng = jax.lax.fori_loop(
            0, steps, lambda _, c: kernel.step(c[1], c[0])[::2], kernel.init(rng, start)
        )
        logs = [move.log_ratio for move in kernel.moves(rng, state)[0] if move]
        # Around q = 1 a ramp replaces the step, lest rounding decide the side.
        balances = [jnp.exp(jnp.minimum(x, 0)) * jnp.clip(x / 1e-2, -1, 1) for x in logs]
        return kernel.position(state), [jnp.nan_to_num(balance).mean() for balance in balances]

    return jax.vmap(chain)(rngs, starts)


def _rows(positions: PyTree) -> np.ndarray:
    leaves = [np.asarray(leaf).reshape(len(leaf), -1) for leaf in jax.tree.leaves(positions)]
    parts = [part for x in leaves for part in ((x.real, x.imag) if np.iscomplexobj(x) else (x,))]
    return np.concatenate(parts, 1, dtype=float)


def _zero_mean(columns: Any, floor: float = 1e-4) -> float:
    """Bonferroni's p-value for all columns, of values within ±1, having mean zero."""
    values = np.asarray(columns, float)
    # The floor keeps a handful of events, or rounding, from looking significant.
    errors = np.sqrt((values**2).sum(0) + 1 + (floor * len(values)) ** 2)
    return min(
        1.0, values.shape[1] * float(special.erfc(np.abs(values.sum(0) / errors).max() / 2**0.5))
    )


def _no_shift(before: np.ndarray, after: np.ndarray) -> float:
    if not np.isfinite(after).all():
        return 0.0
    chosen = np.unique(np.linspace(0, before.shape[1] - 1, _MOST_COORDINATES).astype(int))
    # Centre and edges come from both ends alike, or they would fit the first better.
    centre = np.median(np.vstack([before, after]), 0)

    def features(rows: np.ndarray) -> np.ndarray:
        centred = rows - centre
        products = centred * np.roll(centred, 1, 1)
        totals = np.stack([products.sum(1), (centred**2).sum(1)], 1)
        return np.hstack([rows[:, chosen], products[:, chosen], totals])

    old, new = features(before), features(after)
    # Edges lie a little off the quantiles, which may be values that a kernel conserves.
    both = np.vstack([old, new])
    edges = np.quantile(both, [0.05, 0.25, 0.5, 0.75, 0.95], 0) + 1e-4 * both.std(0)
    return _zero_mean(np.hstack([(new <= edge).astype(int) - (old <= edge) for edge in edges]))


def _histogram(states: np.ndarray, weights: np.ndarray, found: np.ndarray) -> float:
    distinct, labels = np.unique(np.vstack([states, found]), axis=0, return_inverse=True)
    expected = np.bincount(labels[: len(states)], weights, len(distinct)) * len(found)
    counts = np.bincount(labels[len(states) :], minlength=len(distinct))
    if counts[expected == 0].any():
        return 0.0
    # States of like weight share a cell until it expects enough; a shift in weight then adds up.
    order = np.argsort(expected, kind="stable")
    size = max(_FEWEST_IN_A_CELL, len(found) / 100)
    cells = np.unique(np.maximum(np.cumsum(expected[order]) // size, 1), return_inverse=True)[1]
    seen, due = (np.bincount(cells, x[order]) for x in (counts, expected))
    chi2 = ((seen - due) ** 2 / due).sum()
    return float(special.chdtrc(len(seen) - 1, chi2)) if len(seen) > 1 else 1.0
