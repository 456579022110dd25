"""A state's fields may stand in any order, for a file of either format."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import mcmc
from jaxmc.io.run_files import netcdf
from jaxmc.methods.multicanonical import kernel as multicanonical
from tests.helpers import assert_same_run
from tests.runs.released import RESUMED, unpacked


class Forwards(NamedTuple):
    here: Any
    before: Any


class Backwards(NamedTuple):
    before: Any
    here: Any


def remembering(state_of):
    class Walk(mcmc.Kernel):
        def init(self, rng, start):
            return state_of(here=jnp.float32(0), before=jnp.float32(-1)), rng

        def step(self, rng, state):
            u, rng = rng.uniform()
            new = state_of(here=state.here - state.before / 2 + u, before=state.here)
            return new, mcmc.Info.of(1), rng

    return Walk()


def test_a_users_state_may_be_reordered(tmp_path):
    path, options = tmp_path / "run.nc", {"chains": 2, "seed": 1, "warmup": 0}
    jaxmc.sample(remembering(Forwards), steps=3, out=path, **options)
    assert {"state.here", "state.before"} < netcdf.read(path).groups["chains"].keys()
    backwards = remembering(Backwards)
    assert_same_run(
        jaxmc.resume(path, backwards, steps=6), jaxmc.sample(backwards, steps=6, **options)
    )


@pytest.mark.thorough
@pytest.mark.parametrize("version", [1, 2])
def test_so_may_one_of_the_library(version, tmp_path, monkeypatch):
    class Walker(NamedTuple):
        round_trips: Any
        heading: Any
        energy: Any
        inner: Any

    def by_the_old_order(inner, energy, heading, round_trips):
        return Walker(round_trips, heading, energy, inner)

    Walker.__module__ = multicanonical.__name__
    monkeypatch.setattr(multicanonical, "Walker", by_the_old_order)
    jax.clear_caches()
    saved, resumed = (
        unpacked(f"multicanonical{x}.nc", tmp_path, version) for x in ("", ".resumed")
    )
    run = jaxmc.resume(saved, steps=RESUMED)
    jax.clear_caches()
    assert type(run._states) is Walker
    for name, expected in netcdf.read(resumed).groups["posterior"].items():
        np.testing.assert_allclose(run.trace[name], expected, atol=1e-4)
