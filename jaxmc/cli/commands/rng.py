"""`jaxmc rng`: list, inspect, test and stream the generators."""

import sys
from typing import Annotated, Any

import typer

from jaxmc.cli.options import common
from jaxmc.cli.options.job_file import with_job_file
from jaxmc.cli.output import report
from jaxmc.cli.output.files import checked_outputs, saving

app = typer.Typer(help="List, inspect, test or stream the generators.", rich_markup_mode=None)

Name = Annotated[str, typer.Argument(metavar="NAME", help="See `jaxmc rng list`.")]
Seed = Annotated[int, typer.Option()]

_FAILS_BELOW = 1e-5
_WORDS_AT_ONCE = 2**20


@app.command("list")
@with_job_file
def list_(as_json: common.AsJson = False) -> None:
    """The generators, and what is known against each."""
    from jaxmc.rng.catalogue import GENERATORS

    weaknesses = {name: make(12345679).weakness() for name, make in GENERATORS.items()}
    if as_json:
        report.print_json({"generators": {k: {"weakness": v} for k, v in weaknesses.items()}})
    else:
        report.print_table(
            [["name", "weakness"], *([k, v or "none known"] for k, v in weaknesses.items())]
        )


@app.command()
@with_job_file
def inspect(
    name: Name, seed: Seed = 1, plot: common.PlotFile = None, as_json: common.AsJson = False
) -> None:
    """The first numbers, the theory of a congruential generator, and a figure of its tuples."""
    outputs = checked_outputs(as_json, plot)
    import jaxmc
    from jaxmc.rng import theory

    rng = jaxmc.rng.named(name, seed)
    facts: dict[str, Any] = {
        "name": name,
        "weakness": rng.weakness(),
        "first": rng.uniform(4)[0].tolist(),
    }
    if type(rng) is jaxmc.rng.LCG:
        a, c, m = rng.a, rng.c, rng.m
        period = theory.period(a, c, m, rng.saved_arguments()["seed"])
        facts |= {"a": a, "c": c, "m": m, "period": period, "potency": theory.potency(a, m)}
        facts["hull_dobell_failures"] = theory.hull_dobell(a, c, m)
        facts["nu_squared"] = {n: theory.spectral_test(a, m, n) for n in range(2, 9)}
        facts["most_planes"] = {n: int(theory.marsaglia_bound(m, n)) for n in range(2, 9)}
    with saving(outputs, lambda: jaxmc.plot.tuples(rng)):
        if as_json:
            report.print_json(facts)
        else:
            report.print_table(
                [[key.replace("_", " "), str(value)] for key, value in facts.items()]
            )


@app.command()
@with_job_file
def test(
    name: Name,
    seed: Seed = 1,
    samples: Annotated[int, typer.Option()] = 2**20,
    as_json: common.AsJson = False,
) -> None:
    """Run the battery. The exit status is 1 if a p-value is below 0.00001."""
    import jaxmc

    found = {
        k: float(p) for k, p in jaxmc.rng.run_battery(jaxmc.rng.named(name, seed), samples).items()
    }
    passed = {key: p >= _FAILS_BELOW for key, p in found.items()}
    if as_json:
        report.print_json({"p_values": found, "passed": all(passed.values())})
    else:
        rows = ([key, f"{p:.3g}", "pass" if passed[key] else "FAIL"] for key, p in found.items())
        report.print_table([["test", "p", "verdict"], *rows])
    raise typer.Exit(not all(passed.values()))


@app.command()
@with_job_file
def stream(
    name: Name,
    seed: Seed = 1,
    chains: Annotated[
        int | None, typer.Option(min=1, max=2**20, help="Interleave this many, split as in a run.")
    ] = None,
    size: Annotated[int | None, typer.Option("--bytes", min=0, help="[default: no end]")] = None,
    packed: Annotated[
        int | None,
        typer.Option(
            metavar="WORDS", min=1, max=2**20, help="In the order of packed sweeps over WORDS."
        ),
    ] = None,
) -> None:
    """Write little-endian 32-bit words, for instance to `dieharder -g 200`."""
    if sys.stdout.isatty():
        raise ValueError("the stream is binary: pipe it, or send it to a file")
    import jax
    import numpy as np

    import jaxmc
    from jaxmc.lattice.storage.packed_draws import WORDS_PER_TOSS
    from jaxmc.rng.xoshiro import with_streams_for

    def interleaved(rng: jaxmc.rng.Generator) -> Any:
        return rng.bits(_WORDS_AT_ONCE // (chains or 1))

    def as_swept(rng: jaxmc.rng.Generator) -> Any:
        """For each half-sweep, chain and word, the planes of its toss."""

        def half_sweep(rng: jaxmc.rng.Generator, _: None) -> Any:
            planes, rng = rng.planes(WORDS_PER_TOSS, packed or 1)
            return rng, jax.numpy.stack(planes, -1)

        halves = -(-_WORDS_AT_ONCE // (WORDS_PER_TOSS * (packed or 1) * (chains or 1)))
        return jax.lax.scan(half_sweep, rng, length=halves)[::-1]

    rng, draw = jaxmc.rng.named(name, seed), as_swept if packed else interleaved
    rngs = jax.vmap(lambda rng: with_streams_for(draw, rng))(
        rng.split(chains) if chains else rng[None]
    )
    draw_all = jax.jit(jax.vmap(draw, out_axes=(1, 0)))
    while size is None or size > 0:
        words, rngs = draw_all(rngs)
        written = sys.stdout.buffer.write(np.asarray(words, "<u4").tobytes()[:size])
        size = None if size is None else size - written
