"""Where a box of particles begins: as a crystal, as a fluid, or where the user says."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import one_of
from jaxmc.mcmc.parameters import each_point, varied_in
from jaxmc.particles import packings
from jaxmc.particles.box import EMPTY, Box, ball, box_of, each_box
from jaxmc.particles.fluid import Fluid, guess_at, room_of, slots_of, volume_at
from jaxmc.particles.packings import Sites
from jaxmc.particles.potentials import core_of, species_in
from jaxmc.particles.state import horizon_at
from jaxmc.rng import Generator

_IS_ORDERED = {"cold": True, "crystal": True, "hot": False, "fluid": False}
_FULLEST = 0.9  # of the capacity
_MARGIN = 1 + 2e-6


def is_ordered(name: str | None) -> bool:
    return _IS_ORDERED[one_of("start", name or "cold", _IS_ORDERED)]


def random_places(rng: Generator, shape: Any) -> tuple[Array, Generator]:
    words, rng = rng.bits(shape)
    return jax.lax.bitcast_convert_type(words, jnp.int32), rng


def named_start(
    fluid: Fluid, rng: Generator, name: str | None, count: Array | None = None
) -> tuple[Box, Generator]:
    """A crystal at the higher guess of the density, or a fluid at the lower; or of that `count`.

    Where hard cores do not fit on the sites of one, the other stands in.
    """
    ordered, guess = is_ordered(name), guess_at(fluid)
    density = guess.dense if ordered else guess.thin
    if not (ordered and room_of(fluid).crystal):
        loose, fits, rng = _filled(fluid, rng, _disordered(fluid), density, count)
        if not room_of(fluid).crystal or core_of(fluid.potential) is None:
            return loose, rng
    sites = packings.crystal(room_of(fluid).crystal, fluid.aspect)
    crystal, _, rng = _filled(fluid, rng, sites, density, count)
    return crystal if ordered else jax.tree.map(lambda *x: jnp.where(fits, *x), loose, crystal), rng


def _disordered(fluid: Fluid) -> Sites:
    return packings.disordered(room_of(fluid).disordered, fluid.aspect, room_of(fluid).ratios)


def _filled(
    fluid: Fluid, rng: Generator, sites: Sites, density: Array, count: Array | None
) -> tuple[Box, Array, Generator]:
    """With a random part of the sites, at a random shift; and whether hard cores fit on them."""
    slots, core, length = slots_of(fluid), core_of(fluid.potential), fluid.length
    keys, rng = rng.uniform(len(sites.species))
    shift, rng = random_places(rng, fluid.dimensions)
    places = jnp.asarray(sites.places)[jnp.argsort(sites.species + keys / 2)] + shift
    least = 0 if core is None else _MARGIN * (core / sites.gaps).max()
    if length is None:
        length = (slots / density / volume_at(fluid, 1)) ** (1 / fluid.dimensions)
        length = jnp.maximum(length, 1.05 * fluid.potential.cutoff.max() / horizon_at(fluid, 1))
        length = jnp.maximum(length, 1.001 * least)
    fits = jnp.asarray(length >= least)
    if fluid.particles:
        species = np.repeat(np.arange(len(fluid.particles), dtype=np.int32), fluid.particles)
        ranks = np.concatenate([np.arange(n) for n in fluid.particles])
        own = np.searchsorted(sites.species, species) + ranks
        places, kinds = (
            places[own if sites.species.any() else np.arange(slots)],
            jnp.asarray(species),
        )
    else:
        assert fluid.activity is not None
        (picks, keys), rng = rng.uniform((2, slots))
        count = density * volume_at(fluid, length) if count is None else count
        count = fits * jnp.minimum(count, min(_FULLEST * slots, len(places)))
        shares = jnp.cumsum(fluid.activity)[:-1, None] / fluid.activity.sum()
        order = jnp.argsort(keys)
        kinds = jnp.where(order + 0.5 < count, (picks > shares).sum(0, jnp.int32), EMPTY)
        places = places[order % len(places)]
    return box_of(length * jnp.array(fluid.aspect), kinds, places), fits, rng


def why_not_placed(fluid: Fluid) -> str | None:
    """If hard cores overlap in both named starts."""
    if varied_in(fluid):
        return next(filter(None, map(why_not_placed, each_point(fluid))), None)
    core = core_of(fluid.potential)
    if core is None or room_of(fluid).crystal or fluid.length is None or not fluid.particles:
        return None
    count, cores = sum(fluid.particles), np.asarray(core, float)
    each = _disordered(fluid), packings.crystal(count, fluid.aspect)
    least = _MARGIN * min((cores / sites.gaps).max() for sites in each)
    if float(fluid.length) >= least:
        return None
    volume = volume_at(fluid, least)
    filled = ball(fluid.dimensions) * (np.diag(cores) / 2) ** fluid.dimensions @ fluid.particles
    return (
        f"{count} particles cannot be placed in this box above a packing of "
        f"{np.floor(1e4 * filled / volume) / 1e4:.4f}, which is a density of "
        f"{np.floor(1e4 * count / volume) / 1e4:.4f}: use a count or a box that suits a crystal, "
        "compress them at fixed pressure, or give a start of your own"
    )


def require_box(start: Any) -> Box:
    if not isinstance(start, Box):
        raise TypeError(
            f'a start must be a particles.Box, "cold" or "hot", not {type(start).__name__}'
        )
    return start


def check_boxes(fluid: Fluid, boxes: Box) -> None:
    """Raise if a chain cannot start at one of a batch."""
    kinds, core = species_in(fluid.potential), core_of(fluid.potential)
    cutoff = np.asarray(fluid.potential.cutoff, float)
    cores = np.maximum(1e-3 * cutoff, 0 if core is None else np.asarray(core, float) / _MARGIN)
    if require_box(boxes).sides.ndim != 2:
        raise ValueError("a start must be one box; init_each takes one for each chain")
    for box in each_box(boxes):
        sides = np.asarray(box.sides, float)
        if len(sides) != fluid.dimensions or not np.allclose(sides / sides[0], fluid.aspect):
            raise ValueError(
                f"a start's sides must be as {fluid.aspect}, and cannot be {sides.tolist()}"
            )
        counts = tuple(np.bincount(box.species, minlength=kinds).tolist())
        if counts != (fluid.particles or counts[:kinds]):
            wanted = list(fluid.particles) if fluid.particles else f"{kinds} species"
            raise ValueError(f"a start has {list(counts)} particles, and the fluid has {wanted}")
        if sum(counts) > slots_of(fluid):
            raise ValueError(f"a start has {sum(counts)} particles: raise the capacity to hold it")
        length = sides[0] if fluid.length is None else float(fluid.length)
        if fluid.length is None and horizon_at(fluid, length) < cutoff.max() / _MARGIN:
            least = cutoff.max() / horizon_at(fluid, 1)
            raise ValueError(f"a start's first side must be at least {least:.5g}, for the cutoff")
        points, scaled = (x * length / sides[0] for x in (box.coordinates, sides))
        if found := packings.closest_overlap(points, scaled, np.asarray(box.species), cores):
            raise ValueError(
                "particles {} and {} of a start overlap: they are {:.6g} apart".format(*found)
                + ", in the fluid's own box" * (not np.isclose(length, sides[0]))
            )
