"""`jaxmc anneal`: the best state of a MaxCut graph or a QUBO."""

import contextlib
import time
from typing import Annotated, Any

import typer

from jaxmc.cli import options, report

_MOST_SHOWN = 10_000


def anneal(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A graph or a QUBO; - reads a pipe.")],
    format: Annotated[
        str | None,
        typer.Option(help="maxcut, qubo, matrix, ising, biqmac or orlib.  [default: by the file]"),
    ] = None,
    instance: Annotated[int | None, typer.Option(help="Which problem, of several.")] = None,
    max_seconds: Annotated[float, typer.Option(help="Search for about this long at most.")] = 30,
    seed: Annotated[int, typer.Option(help="From 0 to 2^64 - 1.")] = 1,
    as_json: options.AsJson = False,
) -> None:
    """Search for the largest cut of a graph, or the best value of a QUBO, by annealing."""
    import jaxmc
    from jaxmc._checks import real_array
    from jaxmc.runs.searching import Round, search, times_found

    real_array("--max-seconds", max_seconds, above=0)
    began, problem = time.perf_counter(), jaxmc.io.read_problem(file, format, instance=instance)
    rounds: list[Round] = []
    is_interrupted = True
    with contextlib.suppress(KeyboardInterrupt):  # the best so far is still worth printing
        for one in search(problem, seed, max_seconds - (time.perf_counter() - began)):
            rounds.append(one)
        is_interrupted = False
    if not rounds:
        raise KeyboardInterrupt
    best, counts = min(rounds, key=lambda one: one.energies.min()), times_found(problem, rounds)
    energy = float(best.energies.min())
    facts: dict[str, Any] = {"format": problem.format, "energy": energy}
    if problem.format == "maxcut":
        facts["cut"] = float(problem.cut(best.spins))
    elif problem.format != "ising":
        facts["objective"] = -energy if problem.format == "orlib" else energy
        facts["bits"] = ((1 + best.spins) // 2).tolist()
    facts |= {"times_found": sum(counts), "anneals": sum(len(one.energies) for one in rounds)}
    facts["rounds"] = [
        {
            "sweeps": one.sweeps,
            "anneals": len(one.energies),
            "energy": float(one.energies.min()),
            "times_found": count,
        }
        for one, count in zip(rounds, counts, strict=True)
    ]
    facts |= {"spins": best.spins.tolist(), "first": problem.first, "edges": len(problem.edges)}
    facts |= {"seed": seed, "seconds": time.perf_counter() - began, "version": jaxmc.__version__}
    (report.print_json if as_json else _print)(facts)
    if is_interrupted:
        raise KeyboardInterrupt


def _print(facts: dict[str, Any]) -> None:
    spins, found = facts["spins"], f"{facts['times_found']} of {facts['anneals']} anneals"
    size = f"{len(spins)} sites, {facts['edges']} edges"
    print(f"{facts['format']}: {size} ({facts['seconds']:.1f} s)\n")
    rows = [[f"{x:.12g}" for x in one.values()] for one in facts["rounds"]]
    report.print_table([["sweeps", "anneals", "lowest energy", "ended at the best"], *rows])
    values = (
        f"{name} {facts[name]:.12g}" for name in ("cut", "objective", "energy") if name in facts
    )
    print(f"\nbest: {', '.join(values)}; found by {found}")
    if facts["times_found"] < 3:
        print("So rare a best is often not the optimum: give a larger --max-seconds.")
    signs = "01" if "bits" in facts else "-+"
    state = (
        "".join(signs[spin > 0] for spin in spins) if len(spins) <= _MOST_SHOWN else "see --json"
    )
    print(f"state, from site {facts['first']}: {state}")
