"""Hard discs in HOOMD-blue's HPMC, for `benchmarks.particles`, in a Python that has it.

Its arguments are the discs, their packing, the step, the sweeps in one of its own steps, whether
to measure the pressure after each of those, and the seed. For each line that it reads, it takes
that many sweeps and prints the acceptance.
"""

import math
import sys

import hoomd
import numpy as np

count, packing, step, sweeps, measures, seed = map(float, sys.argv[1:])
rows, side = math.isqrt(int(count)), math.sqrt(count * math.pi / 4 / packing)
snapshot = hoomd.Snapshot()
snapshot.configuration.box = [side, side, 0, 0, 0, 0]
snapshot.particles.N, snapshot.particles.types = rows**2, ["disc"]
snapshot.particles.position[:, :2] = ((np.indices((rows, rows)).T + 0.5) / rows - 0.5).reshape(
    -1, 2
) * side
simulation = hoomd.Simulation(hoomd.device.CPU(), seed=int(seed))
simulation.create_state_from_snapshot(snapshot)
integrator = hoomd.hpmc.integrate.Sphere(default_d=step, nselect=int(sweeps))
integrator.shape["disc"] = {"diameter": 1}
simulation.operations.integrator = integrator


class Measuring(hoomd.custom.Action):
    def act(self, timestep: int) -> None:
        pressures.append(overlaps.betaP)


if measures:
    overlaps, pressures = hoomd.hpmc.compute.SDF(xmax=0.02, dx=1e-3), list[float]()
    simulation.operations += overlaps
    simulation.operations += hoomd.write.CustomWriter(1, Measuring())
for line in sys.stdin:
    simulation.run(int(line) // int(sweeps))
    print(integrator.translate_moves[0] / sum(integrator.translate_moves), flush=True)
