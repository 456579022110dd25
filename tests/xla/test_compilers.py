"""What the compilers of an H100 and a TPU v5e make of our programs.

libtpu serves one process at a time, so run these without `-n`.
"""

import functools
import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc, models, particles, stats
from jaxmc._xla import hlo, targets
from jaxmc.engine.devices import groups_of
from jaxmc.engine.programs import compile_on, shapes_on
from jaxmc.engine.starts import Starts
from jaxmc.lattice import HeatBath, Metropolis
from jaxmc.mcmc.description import describe
from jaxmc.rng import Philox
from jaxmc.tuning.descent import Descent, descend
from tests.helpers import command_json, updates_and_methods
from tests.mcmc.auto.helpers import by_hand, normal
from tests.mcmc.test_contract import CASES, WALK
from tests.models.hamiltonian import cases
from tests.particles.helpers import moves
from tests.xla.test_lowering import with_transforms

pytestmark = pytest.mark.compilers

both = pytest.mark.parametrize("target", ["h100", pytest.param("v5e", marks=pytest.mark.libtpu)])

SPINS = jaxmc.terms.States([-1, 1])
PHI4 = models.Phi4((64, 64), mass_squared=-1, quartic=0.5)
BUDGETS = {
    "packed": (Metropolis(models.Ising((64, 64), beta=0.44)), 4096, 8),
    "one large lattice": (Metropolis(models.Ising((4096, 4096), beta=0.44)), 1, 8),
    "phi4": (Metropolis(PHI4), 4096, 10),
    "O(3)": (HeatBath(models.ON((64, 64), beta=1)), 1024, 10),
    "Blume-Capel": (Metropolis(cases.blume_capel((64, 64), 0.55, 0.5)), 4096, 10),
    "clock": (Metropolis(cases.clock((64, 64), 0.9)), 4096, 10),
    "Potts from terms": (Metropolis(cases.potts((64, 64), 0.9)), 4096, 10),
    "packed from terms": (Metropolis(cases.exchange((64, 64), SPINS, 0.44)), 4096, 8),
    "O(3) from terms": (HeatBath(cases.heisenberg((64, 64), 1)), 1024, 10),
    "walk": (mcmc.RandomWalk(lambda x: -jnp.sum(x**2) / 2), 4096, 5),
}


def shapes_in(text):
    """The type and the size of each array."""
    found = re.findall(r"\b([a-z]+\d*)\[([\d,]+)\]", text)
    return [(kind, math.prod(map(int, shape.split(",")))) for kind, shape in found]


def assert_keeps_to_itself(program):
    assert not re.search(r"callback|infeed|outfeed|all-gather|all-to-all|\bf64\[", program)


@pytest.mark.parametrize("name", BUDGETS)
def test_an_h100_keeps_to_the_budget(name):
    kernel, chains, most = BUDGETS[name]
    start = jnp.zeros(10) if name == "walk" else None
    found = jaxmc.compile_for(kernel, "h100", chains=chains, init=start)
    assert 2 < found.launches_per_step <= most
    assert found.launches_per_call < found.steps_per_call / 2
    assert (found.host_waits_per_step, found.blocks) == (0, 1)
    assert "input_output_alias" in found.program
    assert_keeps_to_itself(found.program)

    launches = hlo.work_of(found.program, on_tpu=False).launches
    each_step = [one for one, times in launches.items() if times > 1]
    for one in each_step:
        assert one.kind != "copy" or all(size <= chains for _, size in shapes_in(one.result))
    # The only arrays of words are the two colours of packed spins, and the counts of their bonds.
    written = [one.result for one in each_step if "dynamic_update_slice" not in one.rest]
    plane = chains * max((describe(kernel).long_axis(Philox(1)) or 0) // 4, 2)
    words = [size for kind, size in shapes_in(" ".join(written)) if kind == "u32" and size >= plane]
    assert len(words) <= 3 * (name in ("packed", "one large lattice", "packed from terms"))


PLANE = (64, 64)
ISING, FREE = models.Ising(PLANE, beta=0.44), models.Gaussian(PLANE, mass=0.5)
POTTS, GLASS = models.Potts(PLANE, beta=1, states=10), models.SpinGlass(PLANE, beta=0.5)
XY, O3 = (models.ON(PLANE, beta=1, components=n) for n in (2, 3))
LINKS = models.Gauge(PLANE, beta=2, n=1, special=False)
FIELDS = np.random.default_rng(1).normal(size=PLANE)
RING = lattice.Graph([(k, (k + step) % 800) for k in range(800) for step in (1, 21)])
IRON = jaxmc.Magnet(
    lattice.Lattice.bcc((2, 2, 2)).cell, [9, 5, 1, 1, 1], convention="TB2J", moments=2
)
LADDER = models.Ising((16, 16), beta=[0.3, 0.5])
ANNEALING = functools.partial(jaxmc.Annealing, schedule=np.linspace(0.1, 1, 100), sweeps=4)
POPULATION = functools.partial(jaxmc.PopulationAnnealing, population=256)
IN_CI = ("random fields", "Potts", "Potts, by neighbours", "annealing", "particles")
LJ = particles.LennardJones()
liquid = functools.partial(particles.Fluid, LJ, temperature=1)
# An update, what it moves, the chains, the launches of a step, and its loops of unknown length.
OTHERS = {
    "packed heat bath": (HeatBath, ISING, 1024, 9, 0),
    "a lattice of 2048x2048": (Metropolis, models.Ising((2048, 2048), beta=0.44), 1, 9, 0),
    "random fields": (Metropolis, models.Ising(PLANE, beta=0.4, field=FIELDS), 1024, 10, 0),
    "a graph": (Metropolis, models.Ising(RING, beta=0.4), 1024, 28, 0),
    "Potts": (Metropolis, models.Potts(PLANE, beta=0.9), 1024, 9, 0),
    "Potts, heat bath": (HeatBath, POTTS, 1024, 16, 0),
    "Potts, by neighbours": (lattice.PottsHeatBath, POTTS, 1024, 7, 0),
    "exchanges": (lattice.Kawasaki, ISING, 1024, 57, 0),  # in 24 groups of bonds
    "packed exchanges": (lattice.PackedKawasaki, ISING, 1024, 41, 0),  # in 16
    "glass": (Metropolis, GLASS, 1024, 7, 0),
    "replicas": (lattice.Replicas, Metropolis(GLASS), 1024, 19, 0),
    "XY": (Metropolis, XY, 1024, 19, 0),
    "XY, heat bath": (HeatBath, XY, 1024, 23, 0),
    "overrelaxation": (lattice.Overrelaxation, O3, 1024, 9, 0),
    "reflections": (lattice.Reflections, O3, 1024, 16, 0),
    "rotations": (lattice.PlaneRotations, O3, 1024, 36, 0),
    "five shells": (HeatBath, IRON.model(8, temperature=1200, anisotropy=0.1), 1024, 387, 0),
    "dipoles": (
        HeatBath,
        IRON.model(4, temperature=1200, dipolar=True),
        1024,
        3095,
        0,
    ),  # 128 sites
    "Adler's": (lattice.Overrelaxation, FREE, 1024, 8, 0),
    "HMC": (lattice.HMC, FREE, 1024, 109, 0),
    "multigrid": (lattice.Multigrid, FREE, 1024, 115, 0),
    "U(1)": (HeatBath, LINKS, 256, 59, 0),
    "winding": (lattice.Winding, LINKS, 256, 12, 0),
    "multicanonical": (jaxmc.Multicanonical, Metropolis(LADDER), 1024, 17, 0),
    "tempering": (jaxmc.Tempering, Metropolis(LADDER), 256, 17, 0),
    "annealing": (ANNEALING, Metropolis(ISING), 1024, 916, 1),  # 100 sweeps, and then a wait
    "a population": (POPULATION, Metropolis(LADDER), 8, 309, 8),
    "particles": (particles.Displace, liquid(particles=256, density=0.75), 1024, 2478, 0),
    "particles in cells": (particles.Displace, liquid(particles=5000, density=0.75), 64, 4137, 0),
    "changes of volume": (moves, liquid(particles=256, pressure=0.69), 1024, 3253, 0),
    "insertions": (particles.InsertDelete, liquid(box=7, activity=0.08), 1024, 3617, 0),
    "coexistence": (functools.partial(particles.Coexistence, box=6, beta=1), LJ, 1024, 5520, 0),
    "Swendsen-Wang": (lattice.SwendsenWang, ISING, 256, 27, 1),
    "Wolff": (lattice.Wolff, ISING, 256, 28, 1),
    "Houdayer": (lattice.Houdayer, Metropolis(GLASS), 256, 53, 1),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.thorough] * (x not in IN_CI)) for x in OTHERS]
)
def test_each_other_update_keeps_to_its_budget(name):
    update, moved, chains, most, loops = OTHERS[name]
    found = jaxmc.compile_for(update(moved), "h100", chains=chains)
    assert 2 < found.launches_per_step <= most
    assert (found.open_loops_per_step, found.host_waits_per_step) == (loops, 2 * loops)
    assert_keeps_to_itself(found.program)


def test_every_lattice_update_and_method_has_a_budget():
    held = {getattr(case[0], "func", case[0]) for case in OTHERS.values()}
    assert updates_and_methods() - held == {lattice.Auto}


def test_clusters_are_sized_by_their_temporaries(capsys):
    size = ["--shape", "256x256", "--update", "swendsen-wang", "--chains", 8192]
    found = command_json(capsys, "run", "ising", *size, "--compile-for", "h100")
    states = 8192 * 256**2
    assert 8 * states < found["temporary_bytes"] < 16 * states
    assert found["temporary_bytes"] + states < found["device_bytes"]
    assert (found["blocks"], found["open_loops_per_step"]) == (1, 1)


@pytest.mark.thorough
def test_su3_needs_no_wait():
    kernel = HeatBath(models.Gauge((8, 8, 8, 8), beta=6, n=3))
    found = jaxmc.compile_for(kernel, "h100", chains=16)
    assert found.launches_per_step < 500
    assert found.host_waits_per_step == 0


SMALL = models.Potts((3, 5), beta=[1.0, 1.1])
KINDS = {
    "tempered, by index, with clusters": (
        jaxmc.Tempering(mcmc.Cycle([Metropolis(SMALL, hits=2), lattice.Wolff(SMALL)])),
        None,
    ),
    "a graph": (Metropolis(models.Ising(lattice.Graph([(0, 1), (1, 2), (2, 0)]), beta=1)), None),
    "gauge": (HeatBath(models.Gauge((2, 2), beta=1, n=1, special=False)), None),
    "HMC, Gibbs and a walk": (
        mcmc.Mixture([CASES[name][0] for name in ("HMC", "random Gibbs", "local difference")]),
        jnp.zeros(2),
    ),
    "AutoHMC": (by_hand(mcmc.AutoHMC(normal, constraints="simplex"), 4, rank=2), jnp.full(5, 0.2)),
}


@both
@pytest.mark.parametrize("name", KINDS)
def test_each_other_kind_of_kernel_compiles(target, name):
    kernel, start = KINDS[name]
    found = jaxmc.compile_for(kernel, target, chains=8, init=start, thin=3)
    assert_keeps_to_itself(found.program)
    assert (found.open_loops_per_step > 0) == ("clusters" in name)


@pytest.mark.libtpu
@pytest.mark.parametrize(
    "kernel", [BUDGETS["one large lattice"][0], HeatBath(models.ON((256, 256), beta=1))]
)
def test_a_split_lattice_is_never_whole_on_a_v5e(kernel):
    found = jaxmc.compile_for(kernel, "v5e", chains=1, split=4)
    assert_keeps_to_itself(found.program)
    colour, rows = describe(kernel).long_axis(Philox(1)), kernel.model.lattice.shape[0]
    assert not re.search(rf"[\[,]({colour}|{2 * colour})\]", found.program.partition("\n")[2])
    sent = re.findall(r"= (\S+) collective-permute-done", found.program)
    assert {size for _, size in shapes_in(" ".join(sent))} <= {colour // rows, 3 * colour // rows}
    assert sent


def compiled(target, function, *shapes):
    with targets.absent_devices(target, 1) as devices:
        (group,) = groups_of(WALK, Philox(1), devices, 1)
        return compile_on(
            group, function, (), shapes_on(group, *shapes), (), donate=False
        ).as_text()


@both
def test_the_tuner_compiles(target):
    def tune(rng):
        descent = Descent([jaxmc.tuning.JumpDistance()], None, chains=64, iterations=30)
        return descend(WALK, descent, Starts(jnp.zeros(2), False), rng, None)

    program = compiled(target, tune, jaxmc.rng.Philox(1))
    assert_keeps_to_itself(program)
    work = hlo.work_of(program, on_tpu=target == "v5e")
    assert work.open_loops == 0
    assert work.waits <= 30  # each iteration asks whether it needs the dear gradient by probes


@both
def test_estimate_compiles(target):
    assert_keeps_to_itself(compiled(target, stats.estimate, jax.ShapeDtypeStruct((8, 64), "f4")))


@pytest.mark.libtpu
def test_transforms_in_double_precision_compile_for_a_v5e():
    with jax.enable_x64(True):
        for function in with_transforms():
            assert "c128" not in compiled("v5e", function, Philox(1))
