"""Runs on cells and graphs, with general terms or replicas, go on from their files alone."""

import numpy as np
import pytest

import jaxmc
from jaxmc.lattice import Graph, HeatBath, Houdayer, Kawasaki, Lattice, Metropolis, Replicas
from jaxmc.models import ON, Ising, Potts, SpinGlass
from jaxmc.rng import Xoshiro
from tests.helpers import assert_same_run

GRAPH = Graph([(0, 1, 1.0), (1, 2, -0.7), (2, 3, 1.3), (3, 0, 0.4), (0, 2, -1)], 5)
SITES = np.arange(12).reshape(2, 2, 3)
KAGOME = Lattice.kagome((2, 2))
KERNELS = {
    "graph": lambda: Metropolis(Ising(GRAPH, beta=0.5, field=np.arange(5) / 9)),
    "anneal": lambda: jaxmc.Annealing(HeatBath(Ising(GRAPH, beta=1)), [0.1, 2], sweeps=2),
    "matrices": lambda: Metropolis(
        ON(
            KAGOME,
            beta=1,
            coupling=np.diag([1, 1, 0.5]),
            anisotropy=0.3,
            fixed=(SITES == 2, [0, 0, 1]),
            measure="structure_factor",
        )
    ),
    "exchange": lambda: Kawasaki(Potts(KAGOME, beta=1, coupling=2, occupied=SITES != 5)),
    "replicas": lambda: jaxmc.Tempering(
        Replicas(Metropolis(SpinGlass((4, 4), beta=[0.3, 0.6])), 3, measure="length_ratio")
    ),
    "Houdayer": lambda: Houdayer(Metropolis(SpinGlass((4, 4), beta=1))),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.thorough] * (x != "graph")) for x in KERNELS]
)
def test_a_resumed_run_is_the_uninterrupted_one(name, tmp_path):
    options = {"chains": 8, "warmup": 3, "seed": Xoshiro(1), "check_start": False}
    jaxmc.sample(KERNELS[name](), steps=5, out=tmp_path / "run.nc", **options)
    whole = jaxmc.sample(KERNELS[name](), steps=12, **options)
    assert_same_run(jaxmc.resume(tmp_path / "run.nc", steps=12), whole)
    assert jaxmc.load(tmp_path / "run.nc").names == whole.names
