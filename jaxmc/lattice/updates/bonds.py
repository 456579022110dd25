"""Which bonds of a cluster update are open: each with the probability `1 - exp(-beta cost)`.

They are decided for the whole lattice at once, each by the random number at its own index. With
`Xoshiro`, a growing cluster instead takes the next numbers on a tape, so that it pays for its own
bonds alone. That is another chain, with the same distribution.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxmc._xla import stored
from jaxmc._xla.serial import at
from jaxmc.lattice.contract.capabilities import Embedding
from jaxmc.lattice.contract.hints import Hints, hints_of
from jaxmc.lattice.contract.inheritance import is_outdated, is_users
from jaxmc.lattice.contract.model import Model, graph_of
from jaxmc.lattice.geometry.grid import Lattice
from jaxmc.lattice.geometry.shifts import take_nearby
from jaxmc.lattice.storage.flip_table import exponential_table
from jaxmc.lattice.storage.packed_draws import WORDS_PER_TOSS, toss
from jaxmc.lattice.updates.growth import MOST_DIRECTIONS, Bonds, Tape, as_bits
from jaxmc.mcmc.parameters import single_beta
from jaxmc.rng import Xoshiro
from jaxmc.rng.generator import Generator, uniform_planes
from jaxmc.rng.xoshiro import feed

_SHORTEST_TAPE = 2 * MOST_DIRECTIONS
_MOST_PRODUCTS = 12  # at a site; with more, the loop over sites would not be native code
_Found = tuple[Array, Array]


def open_bonds(
    model: Model, embedding: Embedding, values: Array, rng: Generator
) -> tuple[list[Array], Generator]:
    """For each set of bonds, which are open."""
    lattice, joins_like = graph_of(model), _hints(model).joins_like_values()
    ends = list(lattice.ends(values))
    u, rng = rng.uniform((len(ends), ends[0][0].shape[-1]))

    def is_open(k: int, here: Array, ahead: Array) -> Array:
        if joins_like:  # which spares an exponential for each bond
            return (u[k] > jnp.exp(-_cost_of_like(model, embedding, values))) & (here == ahead)
        return u[k] > jnp.exp(-single_beta(model) * embedding.cost(k, here, ahead))

    return [is_open(k, here, ahead) & present for k, (here, ahead, present) in enumerate(ends)], rng


def at_each_site(lattice: Lattice, bonds: Sequence[Array]) -> Bonds:
    """From `open_bonds`. A cell holds the site's bonds."""
    forward = stored([each.astype(jnp.int32) for each in bonds])
    pairs = zip(forward, lattice.neighbours()[1::2], strict=True)
    bits = as_bits([x for own, behind in pairs for x in (own, take_nearby(own, behind))])

    def leads_on(own: Array, around: Sequence[Array], tape: None, place: Array) -> _Found:
        # A neighbour has the same bond in the opposite direction, until it is done.
        return own & as_bits([other >> (k ^ 1) & 1 for k, other in enumerate(around)]), place

    return Bonds(bits.astype(jnp.uint8 if len(lattice.directions) <= 8 else jnp.uint16), leads_on)


def can_be_taped(model: Model, rng: Generator) -> bool:
    known, lattice = _hints(model), graph_of(model)
    if not isinstance(lattice, Lattice):
        return False
    by_products = known.joins_by_products() and len(lattice.directions) <= _MOST_PRODUCTS
    return isinstance(rng, Xoshiro) and (known.joins_like_values() or by_products)


def taped(
    lattice: Lattice, model: Model, embedding: Embedding, values: Array, root: Array
) -> Bonds:
    way = _by_coins if _hints(model).joins_like_values() else _by_products
    return way(lattice, model, embedding, values, root)


def _by_coins(
    lattice: Lattice, model: Model, embedding: Embedding, values: Array, root: Array
) -> Bonds:
    """A cell says whether its site is like the root. Bonds are tossed 32 at a time."""
    width = 1 << (len(lattice.directions) - 1).bit_length()
    length, per_word = _tape_length(lattice, 1024), 32 // width
    table = exponential_table(_cost_of_like(model, embedding, values))
    zeros = jnp.zeros(length // per_word, jnp.uint32)

    def draw(rng: Generator) -> tuple[Array, Generator]:
        (coins,), rng = feed(rng, WORDS_PER_TOSS, zeros, lambda x: [~toss(x, table, [], zeros)])
        return coins, rng

    def leads_on(own: Array, around: Sequence[Array], coins: Array, place: Array) -> _Found:
        tossed = at(coins, place // per_word) >> place % per_word * width
        return tossed & own * as_bits(around), place + 1

    return Bonds((values == values[root]).astype(jnp.uint8), leads_on, Tape(draw, length - 1))


def _by_products(
    lattice: Lattice, model: Model, embedding: Embedding, values: Array, root: Array
) -> Bonds:
    """A cell holds the cost that a bond to the root would have, from which all others follow."""
    cells = embedding.cost(0, values, jnp.broadcast_to(values[..., root, None], values.shape))
    scale, length = single_beta(model) / cells[root], _tape_length(lattice, 1024)

    def draw(rng: Generator) -> tuple[Array, Generator]:
        """For each bond that could open, the `beta cost` above which it does."""
        planes, rng = uniform_planes(rng, 4, length // 4)
        return -jnp.log(jnp.concatenate(planes)), rng

    def leads_on(own: Array, around: Sequence[Array], bars: Array, place: Array) -> _Found:
        are_open = []
        for other in around:
            are_open.append((cost := scale * own * other) > at(bars, place))
            place += (cost > 0).astype(place.dtype)
        return as_bits(are_open), place

    return Bonds(cells, leads_on, Tape(draw, length - len(lattice.directions)))


def _tape_length(lattice: Lattice, most: int) -> int:
    """A power of 2. A new tape costs about as much as a hundred sites, and its end is wasted."""
    return min(max(1 << lattice.size.bit_length() >> 2, _SHORTEST_TAPE), most)


def _cost_of_like(model: Model, embedding: Embedding, values: Array) -> Array:
    """Times beta, as an array of one."""
    one = jnp.ones(1, values.dtype)
    return single_beta(model) * embedding.cost(0, one, one)


def _hints(model: Model) -> Hints:
    """None of a parent's hold for another embedding, nor beside sites that are held."""
    is_changed = is_users(model, "embedding", "start") or is_outdated(model, "embedding")
    return Hints() if is_changed or hints_of(model).held_sites() is not None else hints_of(model)
