"""The charge of 2D U(1), with and without windings; and at the full size the flow of 4D SU(3)."""

import numpy as np

import jaxmc
from experiments.problems.answers import turns_squared
from experiments.report import Report
from jaxmc import lattice, mcmc
from jaxmc.models import Gauge


def run(report: Report) -> None:
    planar, action = report.panels(2)
    betas = np.array([2.0, 4.0, 6.0, 8.0, 12.0])
    model = Gauge((16, 16), beta=betas, n=1, special=False)
    exact, local = [turns_squared(beta, 256) for beta in betas], lattice.HeatBath(model)
    options = {"chains": 16, "steps": report.size(500, 5000), "warmup": 200, "seed": 1}
    kernel = mcmc.Cycle([local, lattice.Winding(model)])
    found = jaxmc.sample(kernel, **options).estimate("charge_squared")
    for beta, one, answer in zip(betas, found, exact, strict=True):
        report.compare(
            f"U(1) 16x16, beta {beta:g}, with windings: Q²", one, answer, within=0.05 * answer
        )
    frozen = jaxmc.sample(local, **options).estimate("charge_squared")
    report.check("the heat bath alone, at beta 12", frozen[-1].status[:6], not frozen[-1].reliable)
    planar.plot(betas, exact, color="grey", label="exact")
    planar.errorbar(betas, found.value, found.error, fmt="o", label="with windings")
    planar.errorbar(betas + 0.1, frozen.value, frozen.error, fmt="s", label="heat bath alone")
    planar.set(xlabel="beta", ylabel="Q²")
    planar.legend(fontsize="small")
    if not report.full:
        action.remove()
        return

    model, times = Gauge((8,) * 4, beta=5.7, n=3), np.arange(1, 13) / 10
    result = jaxmc.sample(
        mcmc.Cycle([lattice.HeatBath(model), lattice.Overrelaxation(model)]),
        observe=lambda links: {"action": model.flowed_action(links, times)},
        **{"chains": 2, "steps": 50, "thin": 5, "warmup": 100, "check_start": False, "seed": 2},
    )
    scale, actions = model.flow_scale(result.trace["action"], times), result.estimate("action")
    report.note("SU(3) on 8^4, beta 5.7: t0", f"{scale}  ({scale.status})")
    action.errorbar(times, actions.value, actions.error, fmt="o-")
    action.axhline(0.3, color="grey")
    action.set(xlabel="flow time t", ylabel="t² E")
