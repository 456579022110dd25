"""Every built-in kernel, with a start."""

import jax
import jax.numpy as jnp

import jaxmc
from jaxmc import lattice, models
from jaxmc.lattice import HeatBath, Lattice, Metropolis, Overrelaxation, SwendsenWang, Wolff
from tests.mcmc.test_contract import CASES

SPINS, LINKS = models.ON((4, 4), beta=1), models.Gauge((2, 2), beta=1, n=2)
ISING = models.Ising((8, 8), beta=[0.3, 0.4])
KERNELS = {
    **{
        name: (
            kernel,
            jax.tree.map(lambda x: jnp.asarray(x[0]), target.get("draws", target.get("states"))),
        )
        for name, (kernel, target) in CASES.items()
    },
    "packed": (jaxmc.Tempering(jaxmc.mcmc.Cycle([Metropolis(ISING), HeatBath(ISING)])), "hot"),
    **{
        f"{update.__name__} {type(model).__name__}": (update(model), "hot")
        for update in (Metropolis, HeatBath, Overrelaxation)
        for model in (SPINS, LINKS)
    },
    **{
        update.__name__: (update(SPINS), "hot")
        for update in (Wolff, SwendsenWang, lattice.Reflections, lattice.PlaneRotations)
    },
}

OTHER_MODELS = {
    "packed Ising in a field": Metropolis(models.Ising((8, 8), beta=0.3, field=0.1)),
    "Ising, Glauber, triangular": Metropolis(
        models.Ising(Lattice.triangular((3, 3)), beta=0.2, coupling=[1, -1, 0.5]), rule="glauber"
    ),
    "Ising, typewriter": Metropolis(models.Ising((3, 3), beta=0.3), order="typewriter"),
    "Ising, random order": HeatBath(models.Ising((3, 3), beta=0.3), order="random"),
    "Ising, Wolff": Wolff(models.Ising((4, 4), beta=0.4), clusters=2),
    "packed glass": Metropolis(models.SpinGlass((8, 8), beta=0.5)),
    "normal glass": HeatBath(models.SpinGlass((4, 4), beta=0.5, disorder="normal")),
    "Potts, multi-hit": Metropolis(models.Potts((4, 4), beta=1), hits=2),
    "Potts, heat bath": HeatBath(models.Potts(Lattice.honeycomb((2, 2)), beta=1)),
    "Potts, Swendsen-Wang": SwendsenWang(models.Potts((4, 4), beta=1)),
    "Gaussian": Overrelaxation(models.Gaussian((4, 4), mass=0.5)),
    "phi4": Metropolis(models.Phi4((4, 4), mass_squared=-1, quartic=0.5)),
    "U(1)": HeatBath(models.Gauge((2, 2), beta=1, n=1, special=False)),
    "SU(3)": HeatBath(models.Gauge((2, 2), beta=3, n=3)),
}
"""The models, layouts and orders that `KERNELS` leaves out."""
