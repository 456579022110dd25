"""Acceptance rules: from the log of the Hastings ratio to the log of a probability."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import is_traced, one_of, real_array
from jaxmc._saving import Saved
from jaxmc._xla.settings import at_full_precision
from jaxmc.mcmc.gradients import warn_if_differentiated
from jaxmc.mcmc.kernel import Info
from jaxmc.rng import Generator

Rule = Callable[[Array], Array]


def metropolis(log_ratio: Array) -> Array:
    return jnp.minimum(log_ratio, 0)


def barker(log_ratio: Array) -> Array:
    return jax.nn.log_sigmoid(log_ratio)


RULES: dict[str, Rule] = {"metropolis": metropolis, "barker": barker, "glauber": barker}


class VanBeijerenSchulman(eqx.Module, Saved):
    """Accept with the probability `constant * sqrt(ratio)`.

    `constant` must not exceed `exp(-largest cost / 2)`. Where it does, the move falls back on
    Metropolis' rule, so the target stays right; the run counts such moves and warns.

    Args:
        constant: A number above 0 and up to 1.
    """

    constant: Array

    def __init__(self, constant: ArrayLike) -> None:
        self.constant = real_array("constant", constant, above=0, most=1)

    def __call__(self, log_ratio: Array) -> Array:
        return jnp.log(self.constant) + log_ratio / 2


@at_full_precision
def as_rule(rule: str | Rule) -> Rule:
    if not callable(rule):
        return RULES[one_of("rule", rule, RULES)]
    probes = jnp.array([0.1, 0.7, 2.5])
    imbalance = rule(probes) - rule(-probes) - probes
    if not is_traced(imbalance) and not np.all(np.abs(imbalance) < 1e-4):
        raise ValueError(
            "rule breaks detailed balance: it must map the log of the Hastings ratio to the log "
            "of the acceptance probability, with rule(r) - rule(-r) = r"
        )
    return rule


class Chance(NamedTuple):
    log_probability: Array
    invalid: Array
    clipped: Array

    @property
    def probability(self) -> Array:
        return jnp.exp(self.log_probability)


def chance(rule: Rule, log_ratio: Array) -> Chance:
    """The probability to accept, elementwise; zero where `log_ratio` is NaN or infinite."""
    valid = jnp.isfinite(log_ratio)
    log_ratio = jnp.where(valid, log_ratio, 0)
    most = metropolis(log_ratio)
    if rule is metropolis:
        return Chance(jnp.where(valid, most, -jnp.inf), ~valid, jnp.zeros_like(valid))
    wanted = rule(log_ratio)
    return Chance(
        jnp.where(valid, jnp.minimum(wanted, most), -jnp.inf),
        ~valid,
        valid & (wanted > most + 1e-5),
    )


def decide(rng: Generator, odds: Chance) -> tuple[Array, Info, Generator]:
    """Which moves are accepted. A float32 uniform is at least 2⁻²⁴: no less likely move ever is."""
    warn_if_differentiated(odds.log_probability)
    u, rng = rng.uniform(odds.invalid.shape)
    accepted = jnp.log(u) < odds.log_probability
    counts = (flags.sum(dtype=jnp.int32) for flags in (accepted, odds.invalid, odds.clipped))
    return accepted, Info.of(next(counts), accepted.size, *counts), rng
