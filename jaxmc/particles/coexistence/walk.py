"""The moves of an open box under weights for its number of particles."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmc.mcmc import Info, Kernel
from jaxmc.mcmc.composition import joined
from jaxmc.mcmc.kernel import PyTree
from jaxmc.particles.box import Box
from jaxmc.particles.measuring import limits
from jaxmc.particles.moves.insert_delete import Attempts, biased_step, info_of
from jaxmc.particles.state import State, counts_of
from jaxmc.rng import Generator

_EXCHANGES = 3  # sweeps, for each one of displacements


class Learned(NamedTuple):
    gains: Any
    """`(*betas, capacity)`: the log weight of `n + 1` particles, less that of `n`."""
    ends: Any
    """`(*betas, 2)`: the counts of the gas and of the liquid, between which trips are counted."""
    rounds: Any = 0
    steps: Any = 64
    is_final: Any = False


class Walker(NamedTuple):
    inner: State
    tallies: Array
    """`(3, capacity + 1)`: at each count, the tries, and the summed chances up and down."""
    heading: Array
    """1 after the gas, 2 after the liquid as well; else 0."""
    round_trips: Array


class Walk(Kernel):
    """The moves under the weights, at one beta or a ladder of them."""

    cycle: Any
    learned: Learned

    def rung(self, index: ArrayLike) -> "Walk":
        own = {name: getattr(self.learned, name)[index] for name in ("gains", "ends")}
        return Walk(self.cycle.rung(index), self.learned._replace(**own))

    def init(self, rng: Generator, start: PyTree) -> tuple[Walker, Generator]:
        inner, rng = self.cycle.init(rng, start)
        return Walker(inner, jnp.zeros((3, inner.rows.size + 1)), *jnp.zeros(2, jnp.int32)), rng

    def step(self, rng: Generator, state: Walker) -> tuple[Walker, Info, Generator]:
        fluid = (displace := self.cycle.parts[0]).fluid
        inner, moved, rng = displace.step(rng, state.inner)

        def once(carry: Any, _: None) -> tuple[Any, Info]:
            inner, tallies, rng = carry
            # The first round only looks, so that every count keeps the chains that began there.
            later, attempts, rng = biased_step(fluid, rng, inner, gains, self.learned.rounds > 0)
            tallies = _tallied(tallies, counts_of(fluid, inner).sum(), attempts)
            return (later, tallies, rng), info_of(attempts)

        gains, first = self.learned.gains, (inner, state.tallies, rng)
        (inner, tallies, rng), infos = jax.lax.scan(once, first, length=_EXCHANGES)
        count, (low, high) = counts_of(fluid, inner).sum(), self.learned.ends
        heading = jnp.where((count >= high) & (state.heading > 0), 2, state.heading)
        trips = state.round_trips + ((count <= low) & (heading == 2))
        walker = Walker(inner, tallies, jnp.where(count <= low, 1, heading), trips)
        return walker, joined([moved, jax.tree.map(jnp.sum, infos)]), rng

    def position(self, state: Walker) -> Box:
        return self.cycle.position(state.inner)

    def observe(self, state: Walker) -> dict[str, Array]:
        fluid = self.cycle.parts[0].fluid
        count = counts_of(fluid, state.inner).sum()
        gains = self.learned.gains
        weight = jnp.where(jnp.arange(len(gains)) < count, gains, 0).sum()
        own = {"particles": count, "log_weight": weight, "round_trips": state.round_trips}
        return own | limits(fluid, state.inner)


def _tallied(tallies: Array, first: Array, attempts: Attempts) -> Array:
    changes = attempts.are_there.astype(jnp.int32) - attempts.were_there
    counts = first.astype(jnp.int32) + jnp.cumsum(changes) - changes
    chances = jnp.nan_to_num(jnp.exp(jnp.minimum(attempts.log_ratios, 0)))
    rows = jnp.ones_like(chances), chances * ~attempts.were_there, chances * attempts.were_there
    return tallies + jnp.zeros_like(tallies).at[:, counts].add(jnp.stack(rows))
