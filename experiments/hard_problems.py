"""Whether `ok` is true on problems with barriers, frozen modes and wrong models, and on easy ones.

Of the results that are called `ok`, under 1% may lie more than 4 errors from the known answer; and
of the results of easy problems, and of hard ones under the method that cures them, 97% must be
`ok`. The quick size takes a few problems and seeds.
"""

import jax
import numpy as np

from experiments.problems import catalogue, cures
from experiments.report import LARGEST_PULL, Report

FEWER_SEEDS = {"run su3": 5, "scan of 3D Ising, L = 4 to 16": 5, **cures.FEWER_SEEDS}  # the slowest
QUICK = {
    "Ising 64x64, critical, warm-up 100",
    "double well, barrier 8",
    "fit that omits a state, from t = 8",
    "Ising 64x64, beta 0.6",
    "normal in 10 dimensions",
    "fit of the right form",
    "double well, barrier 20: multicanonical",
    "two distant modes: population",
}


def run(report: Report) -> None:
    all_panels = report.panels(3)
    report.figure.set_size_inches(19, 6)
    kinds = {"hard": catalogue.hard(), "cured": cures.cured(), "easy": catalogue.easy()}
    for axes, (kind, problems) in zip(all_panels, kinds.items(), strict=True):
        counts = {}
        for name, problem in problems.items():
            if report.full or name in QUICK:
                seeds = range(1, 1 + report.size(3, FEWER_SEEDS.get(name, 20)))
                outcomes = [outcome for seed in seeds for outcome in problem(seed)]
                jax.clear_caches()
                is_ok = np.array([outcome.is_ok for outcome in outcomes])
                is_off = np.array([abs(outcome.pull) > LARGEST_PULL for outcome in outcomes])
                counts[name] = len(outcomes), is_off.sum(), is_ok.sum(), (is_ok & is_off).sum()
                report.note(name, "{:4} results {:4} off {:4} ok {:4} both".format(*counts[name]))
        results, _, ok, wrong = np.transpose(list(counts.values()))
        report.between(
            f"{kind}: % of ok results that are off", 100 * sum(wrong) / max(sum(ok), 1), 0, 1
        )
        if kind != "hard":
            report.between(
                f"{kind}: % of results that are ok", 100 * sum(ok) / sum(results), 97, 100
            )
        shares = {"ok": ok - wrong, "flagged": results - ok, "ok, but off": wrong}
        left = np.zeros(len(counts))
        for (label, share), colour in zip(shares.items(), ("C0", "0.8", "C3"), strict=True):
            axes.barh(list(counts), 100 * share / results, left=left, color=colour, label=label)
            left += 100 * share / results
        axes.set(title=f"{kind} problems", xlabel="% of results", ylim=(len(counts) - 0.4, -0.6))
    report.figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
