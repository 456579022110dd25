"""A heat bath for the Potts model whose cost does not grow with the number of states."""

import functools
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._xla import apart
from jaxmc.lattice.algebra.vectors import add
from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.contract.neighbours import Neighbours
from jaxmc.lattice.contract.potts import is_plain_potts, uncounted
from jaxmc.lattice.updates.heat_bath import HeatBath
from jaxmc.lattice.updates.kernel import Updated
from jaxmc.lattice.updates.one_word import scaled_exp
from jaxmc.mcmc.parameters import single_beta
from jaxmc.rng import Generator

_MOST_DIRECTIONS = 12  # the program grows as their square


class PottsHeatBath(HeatBath):
    """`HeatBath` for `models.Potts`, several times as fast, and at one cost for any `states`.

    A site has a weight for each state that a neighbour holds, and one for all the other states
    together. The distribution is that of `HeatBath`, but a seed gives other records.

    Args:
        model: A `Potts` model on a `Lattice` whose sites have up to 12 neighbours.
        order: "checkerboard"; or, only for comparison and slowly, "typewriter" or "random".
    """

    def __init__(self, model: Model, *, order: str = "checkerboard") -> None:
        self._adopt(model, order)

    def _check_model(self) -> None:
        if not has_potts_heat_bath(self.model):
            raise ValueError(
                "PottsHeatBath is for the built-in Potts model, on a Lattice with up to "
                f"{_MOST_DIRECTIONS} directions: use HeatBath"
            )
        super()._check_model()

    def words_for_each_value(self) -> int:
        return 1

    def _swept_model(self) -> Model:
        return uncounted(self.model)

    def _update(self, rng: Generator, values: Array, environment: Neighbours) -> Updated:
        model: Any = self.model
        coupling, beta = model.couplings_around(environment), single_beta(model)
        pairs = enumerate(zip(environment.values, environment.present, strict=True))
        # Like a vacancy, an absent neighbour holds no state.
        around = {k: jnp.where(there, x, -1) for k, (x, there) in pairs if there is not False}
        u, rng = rng.uniform(values.shape)
        given = model.states, list(around.values()), [beta * coupling(k) for k in around]
        new = apart(lambda u: _drawn(*given, u).astype(values.dtype), u)
        return new, [np.broadcast_to(True, values.shape)], rng


def has_potts_heat_bath(model: Any) -> bool:
    return is_plain_potts(model) and len(model.lattice.directions) <= _MOST_DIRECTIONS


def _drawn(states: int, around: list[Array], strengths: list[Array], u: Array) -> Array:
    """By inversion: first come the states that no neighbour holds, and then those that one does."""
    around = [x.astype(jnp.int32) for x in around]
    zero, held, logs = jnp.zeros(u.shape, jnp.int32), [], []
    for k, state in enumerate(around):
        is_first = add([zero, *(earlier == state for earlier in around[:k])]) == 0
        held.append(is_first & (state >= 0))
        gains = (
            jnp.where(x == state, j, 0) for x, j in zip(around[k:], strengths[k:], strict=True)
        )
        logs.append(jnp.where(held[k], add(gains), -jnp.inf))
    others = states - add([zero, *held])
    logs.insert(0, jnp.where(others > 0, jnp.zeros_like(u), -jnp.inf))
    top = functools.reduce(jnp.maximum, logs)
    each, *weights = (jnp.where(log > -jnp.inf, scaled_exp(log - top), 0) for log in logs)
    *starts, total = itertools.accumulate([others * each, *weights])
    rank = jnp.minimum(u * total / each, others - 1).astype(jnp.int32)
    new = rank
    for state, is_held in zip(around, held, strict=True):  # counting on past the held ones
        below = add(
            there & (x < state) for x, there in zip([zero, *around], [zero, *held], strict=True)
        )
        new += is_held & (state - below <= rank)
    for state, is_held, start in zip(around, held, starts, strict=True):
        new = jnp.where(is_held & (u * total > start), state, new)
    return new
