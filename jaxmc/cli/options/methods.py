"""The methods that `jaxmc run` puts around an update, to cross barriers."""

from collections.abc import Mapping
from typing import Any

import jaxmc
from jaxmc import mcmc
from jaxmc.methods.multicanonical.kernel import MARGIN
from jaxmc.methods.tempering import MOST_RUNGS

FREE_ENERGY = "log_partition"
_MOST_RECORDS = 2**25  # reweighting holds several copies of them, in 64 bits


def describe(
    *,
    tempering: bool,
    rungs: str | None,
    multicanonical: bool,
    span: list[float] | None,
    along: str | None,
    population: int | None,
    sweeps: int | None,
    warmup: int | str | None,
    wants_free_energy: bool,
) -> dict[str, Any]:
    """Their part of a run's description."""
    tempering = tempering or rungs is not None
    asked = {"--tempering": tempering, "--multicanonical": multicanonical}
    asked["--population"] = population is not None
    if len(chosen := [flag for flag, is_on in asked.items() if is_on]) > 1:
        raise ValueError(f"give one of {' and '.join(chosen)}: each is a method of its own")
    if wants_free_energy and not chosen:
        raise ValueError(f"--measure {FREE_ENERGY} needs one of {', '.join(asked)}")
    if (span or along) and not multicanonical:
        raise ValueError(f"{'--span' if span else '--along'} is for --multicanonical")
    if sweeps is not None and population is None:
        raise ValueError("--sweeps is for --population; --thin sets the sweeps between records")
    if warmup == "auto" and population is not None:
        raise ValueError("with --population, --warmup is a number of sweeps at the first beta")
    if rungs not in (None, "auto") and not (
        str(rungs).isdecimal() and 1 < int(str(rungs)) <= MOST_RUNGS
    ):
        raise ValueError(
            f"--rungs must be auto, or a number from 2 to {MOST_RUNGS:,}, not {rungs!r}"
        )
    given = {
        "rungs": rungs if rungs in (None, "auto") else int(str(rungs)),
        "multicanonical": multicanonical or None,
        "span": span or None,
        "along": along,
        "population": population,
        "sweeps": sweeps,
        "replica_warmup": None if population is None else warmup,
        "free_energies": wants_free_energy or None,
    }
    return {"tempering": tempering} | {k: x for k, x in given.items() if x is not None}


def learns(description: Mapping[str, Any]) -> bool:
    return bool(description.keys() & {"multicanonical", "population", "coexistence"})


def around(kernel: mcmc.Kernel, description: Mapping[str, Any]) -> mcmc.Kernel:
    betas, is_absolute = description["betas"], "free_energies" in description
    if "multicanonical" in description:
        span = description.get("span")
        if is_absolute and span is None and "over" not in description:
            span = 0, (1 + MARGIN) * max(betas)
        return jaxmc.Multicanonical(kernel, span, along=description.get("along"))
    if "population" in description:
        own = {name: description[name] for name in description.keys() & {"population", "sweeps"}}
        return jaxmc.PopulationAnnealing(kernel, **own, warmup=description.get("replica_warmup"))
    if "rungs" in description and (len(betas) != 2 or betas[0] == betas[1]):
        raise ValueError("--rungs needs two different betas or temperatures: the ladder's ends")
    if description["tempering"] and betas not in (sorted(betas), sorted(betas, reverse=True)):
        raise ValueError("--tempering swaps neighbouring betas: list them in order")
    if description["tempering"]:
        return jaxmc.Tempering(
            kernel, measure=[FREE_ENERGY] * is_absolute, rungs=description.get("rungs")
        )
    return kernel


def most_steps(description: Mapping[str, Any], chains: int) -> int:
    """Of a run that ends by its error or its time, and keeps every record."""
    share = 2**8 if "population" in description else 1
    return max(
        1,
        _MOST_RECORDS
        // (share * max(chains, 1) * len(description["betas"]) * values_over(description)),
    )


def values_over(description: Mapping[str, Any]) -> int:
    return max(map(len, description.get("over", {}).values()), default=1)
