"""`jaxmc anneal`: the best state of a MaxCut graph or a QUBO."""

import contextlib
import time
from typing import Annotated, Any

import typer

from jaxmc._tables import printable
from jaxmc.cli.options import common
from jaxmc.cli.output import report


def anneal(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A graph or a QUBO; - reads a pipe.")],
    format: Annotated[
        str | None,
        typer.Option(help="maxcut, qubo, matrix, ising, biqmac or orlib.  [default: by the file]"),
    ] = None,
    instance: Annotated[int | None, typer.Option(help="Which problem, of several.")] = None,
    maximize: Annotated[
        bool, typer.Option("--maximize", help="Seek the greatest objective, not the least.")
    ] = False,
    max_seconds: Annotated[float, typer.Option(help="Search for about this long at most.")] = 30,
    seed: Annotated[int, typer.Option(help="From 0 to 2^64 - 1.")] = 1,
    as_json: common.AsJson = False,
) -> None:
    """Search for the largest cut of a graph, or the best value of a QUBO, by annealing."""
    import jaxmc
    from jaxmc._checks import real_array
    from jaxmc.runs.searching import Round, lowest, search, times_found

    real_array("--max-seconds", max_seconds, above=0)
    began = time.perf_counter()
    problem = jaxmc.io.read_problem(file, format, instance=instance, maximize=maximize)
    rounds: list[Round] = []
    is_interrupted = True
    with contextlib.suppress(KeyboardInterrupt):  # the best so far is still worth printing
        for one in search(problem, seed, max_seconds - (time.perf_counter() - began)):
            rounds.append(one)
        is_interrupted = False
    if not rounds:
        raise KeyboardInterrupt
    best, counts = lowest(rounds), times_found(problem, rounds)
    energy = float(best.energies.min())
    facts: dict[str, Any] = {"format": problem.format, "energy": energy}
    if problem.format == "maxcut":
        facts["cut"] = float(problem.cut(best.spins))
    else:
        facts["objective"] = 0 - energy if problem.is_negated else energy
    if problem.format not in ("maxcut", "ising"):
        facts["bits"] = ((1 + best.spins) // 2).tolist()
    if problem.labels:
        facts["labels"] = problem.labels
    facts |= {"times_found": sum(counts), "anneals": sum(len(one.energies) for one in rounds)}
    facts["replicas"] = best.replicas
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
    size = f"{len(spins)} sites, {facts['edges']} edges, {facts['replicas']} replicas an anneal"
    print(f"{facts['format']}: {size} ({facts['seconds']:.1f} s)\n")
    rows = [list(map(_in_full, one.values())) for one in facts["rounds"]]
    report.print_table([["sweeps", "anneals", "lowest energy", "ended at the best"], *rows])
    values = (
        f"{name} {_in_full(facts[name])}"
        for name in ("cut", "objective", "energy")
        if name in facts
    )
    print(f"\nbest: {', '.join(values)}; found by {found}")
    if facts["times_found"] < 3:
        print("So rare a best is often not the optimum: give a larger --max-seconds.")
    signs = "01" if "bits" in facts else "-+"
    if "labels" in facts:
        pairs = zip(facts["labels"], spins, strict=True)
        print("state:", printable(", ".join(f"{name}: {signs[spin > 0]}" for name, spin in pairs)))
    else:
        print(f"state, from site {facts['first']}: {''.join(signs[spin > 0] for spin in spins)}")


def _in_full(value: float) -> str:
    """A whole number with all its digits, and any other without those that rounding has made."""
    return f"{value:.0f}" if value % 1 == 0 and abs(value) <= 2**53 else f"{value:.13g}"
