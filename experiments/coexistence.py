"""The Lennard-Jones gas and liquid in coexistence, against NIST's values for the same box."""

import jaxmc
from experiments.report import Report
from jaxmc.particles import Coexistence, LennardJones

NIST = {
    1.2: {
        "gas_density": (0.10030, 1e-5),
        "liquid_density": (0.56329, 5e-5),
        "pressure": (0.077210, 6e-6),
    },
    1.0: {
        "gas_density": (0.029556, 3e-6),
        "liquid_density": (0.70094, 6e-5),
        "pressure": (0.024950, 2e-6),
    },
}
ABOVE_CRITICAL = 1.45


def run(report: Report) -> None:
    axes = report.panels(1)
    for temperature in (*NIST, ABOVE_CRITICAL):
        kernel = Coexistence(LennardJones(3, tail=True), box=8, temperature=temperature)
        steps = report.size(1500, 4500) if temperature in NIST else 500
        found = jaxmc.sample(kernel, chains=32, steps=steps, seed=1, tune=True)
        for name, (value, error) in NIST.get(temperature, {}).items():
            limits = {"within": 0.01 * value, "uncertainty": error}
            report.compare(f"{name} at T = {temperature}", found.estimate(name), value, **limits)
        logs = found.estimate("log_probability").value
        axes.plot([n / 8**3 for n in range(len(logs))], logs, label=f"T = {temperature}")
    status = found.estimate("gas_density").status
    report.check(f"at T = {ABOVE_CRITICAL}", status.partition(":")[0], "one phase" in status)
    axes.set(xlabel="density", ylabel="log of the probability")
    axes.legend(frameon=False)
