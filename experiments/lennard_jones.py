"""The Lennard-Jones fluid in three ensembles, against Allen and Tildesley's examples and NIST."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc.particles import Displace, Fluid, InsertDelete, LennardJones, Rescale

CUT, PRECISION = LennardJones(2.5), 0.003
SEPARATE = 0.65504, 0.00014  # what lennard_jones.c prints, after five minutes


def run(report: Report) -> None:
    def sampled(fluid: Fluid, steps: int, *more: type, **options: bool) -> jaxmc.Run:
        kernel = jaxmc.mcmc.Cycle([Displace(fluid), *(move(fluid) for move in more)])
        size = {"chains": 64, "steps": steps * report.size(1, 4)}
        return jaxmc.sample(kernel, **size, seed=1, tune=True, **options)

    def compare(label: str, found: jaxmc.Estimate, value: float, error: float = 0) -> None:
        report.compare(label, found, value, within=PRECISION * abs(value), uncertainty=error)

    closed = sampled(Fluid(CUT, particles=256, density=0.75, temperature=1), 3000)
    compare("energy at the density 0.75", closed.estimate("energy"), -4.832, 0.001)
    squeezed = sampled(Fluid(CUT, particles=256, pressure=0.69, temperature=1), 2000, Rescale)
    compare("density at the pressure 0.69", squeezed.estimate("density"), 0.7501, 0.0002)
    compare("its measured pressure", squeezed.estimate("pressure"), 0.69)

    opened = Fluid(CUT, box=7, activity=0.0795, temperature=1)
    found = sampled(opened, 1000, InsertDelete).estimate("density")
    compare("density at the activity 0.0795", found, 0.7504, 0.0004)
    # So near coexistence, a gas lasts too. The published value is the liquid's.
    opened = Fluid(CUT, box=7, activity=0.032, temperature=1)
    found = sampled(opened, 1500, InsertDelete, check_start=False).estimate("density")
    compare("density of the liquid at the activity 0.032", found, *SEPARATE)
    report.note("the published one", f"{jaxmc.Estimate(0.6532, 0.0005):>16}")
    status = sampled(opened, 50, InsertDelete, warmup=500).estimate("density").status
    report.check("the same, with scouts", status.partition(":")[0], "not forgotten" in status)

    gas = sampled(
        Fluid(LennardJones(3, tail=True), particles=500, density=0.009, temperature=0.9), 1000
    )
    compare("energy of NIST's gas", gas.estimate("energy"), -0.089936, 0.000024)
    # NIST's table gives no error for it here, so we take it to be about as large as ours.
    pressure = gas.estimate("virial_pressure")
    compare("its pressure", pressure, 0.0076363, float(pressure.error))

    axes = report.panels(1)
    for name, result in (("fixed volume", closed), ("fixed pressure", squeezed)):
        axes.hist(np.ravel(result.trace["energy"]), 80, density=True, histtype="step", label=name)
    axes.axvline(-4.832, color="grey", label="published mean")
    axes.set(xlabel="energy of a particle", ylabel="probability density")
    axes.legend(frameon=False)
