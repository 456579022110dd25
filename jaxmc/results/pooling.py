"""The chains of several runs of one ensemble, side by side."""

import dataclasses
import operator
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxmc._checks import warn
from jaxmc.mcmc.description import describe
from jaxmc.results.ensemble import E, hidden_parts, records_of, with_hidden_parts
from jaxmc.results.estimators import HasWeights
from jaxmc.start.verdict import StartVerdict

_COUNTS = ("accepted", "proposed", "invalid", "clipped")


def share_a_seed(one: E, other: E) -> bool:
    return bool(hidden_parts(one)["seeds"] & hidden_parts(other)["seeds"])


def pooled(runs: Sequence[E]) -> E:
    first, parts = runs[0], list(map(hidden_parts, runs))
    if first.bin_size > 1 and isinstance(first.kernel, HasWeights):
        raise ValueError("the bins of runs that have learned their own weights cannot be pooled")
    steps, longest = min(run.steps for run in runs), max(run.steps for run in runs)
    if steps < longest:
        warn(f"the runs have {steps} to {longest} steps, and only the first {steps} of each count")
    entries = min(next(iter(run.trace.values())).shape[1] for run in runs)

    def in_time(*each: Any) -> np.ndarray:
        return np.concatenate([np.asarray(x)[:, :entries] for x in each])

    binned = jax.tree.map(in_time, *(x["binned"] for x in parts)) if first.bin_size > 1 else None
    counts: dict[str, Any] = {name: sum(getattr(run, name) for run in runs) for name in _COUNTS}
    whole = dataclasses.replace(
        first,
        trace=_placed(jax.tree.map(in_time, *_on_one_scale(runs)), parts[0]["pieces"]),
        steps=steps,
        warmup=min(run.warmup for run in runs),
        trapped=_trapped(runs),
        notes={k: x for k, x in first.notes.items() if all(run.notes.get(k) == x for run in runs)}
        | {k: x for k, x in first.notes.items() if k == "scan"},
        **counts,
    )
    return with_hidden_parts(
        whole,
        states=_states([x["states"] for x in parts]),
        binned=binned,
        start=_start([x["start"] for x in parts if x["start"]], steps),
        samples=_samples(runs),
        faults=jax.tree.map(lambda *each: sum(each), *(x["faults"] for x in parts)),
        seeds=frozenset().union(*(x["seeds"] for x in parts)),
    )


def _placed(trace: Any, pieces: Any) -> Any:
    return trace if pieces else jax.device_put(trace)


def _on_one_scale(runs: Sequence[E]) -> list[dict[str, Any]]:
    """Each run's learned weights have a factor of their own, by which one would swamp the rest."""
    traces = [dict(run.trace) for run in runs]
    if records_of(runs[0]).log_bias is not None:
        for run, trace in zip(runs, traces, strict=True):
            logs = run.kernel.log_weights(trace)  # type: ignore[attr-defined]
            level = np.logaddexp.reduce(logs.reshape(-1, *logs.shape[2:])) - np.log(
                np.prod(logs.shape[:2])
            )
            trace["log_weight"] = trace["log_weight"] + np.mean(level).astype(
                trace["log_weight"].dtype
            )
    return traces


def _states(each: Sequence[Any]) -> Any:
    """A generator in them may have a static part of its own, and they take no further step."""
    leaves = [np.concatenate(parts) for parts in zip(*map(jax.tree.leaves, each), strict=True)]
    return jax.tree.unflatten(jax.tree.structure(each[0]), leaves)


def _trapped(runs: Sequence[E]) -> dict[str, np.ndarray]:
    like = {name: where for run in runs for name, where in run.trapped.items()}
    counts = [len(next(iter(run.trace.values()))) for run in runs]
    return {
        name: np.concatenate(
            [
                run.trapped.get(name, np.zeros((count, *where.shape[1:]), bool))
                for run, count in zip(runs, counts, strict=True)
            ]
        )
        for name, where in like.items()
    }


def _start(verdicts: Sequence[StartVerdict], steps: int) -> StartVerdict | None:
    """With the shortest warm-up, and the most that any run still lacked after its own."""
    if not verdicts:
        return None
    first = min(verdicts, key=operator.attrgetter("warmup"))
    forgotten: dict[str, Any] = {}
    for verdict in verdicts:
        for name, needed in verdict.monitored.forgotten.items():
            forgotten[name] = np.maximum(
                forgotten.get(name, 0), needed - (verdict.warmup - first.warmup)
            )
    starts = jax.tree.map(lambda *x: np.concatenate(x), *(x.monitored.first for x in verdicts))
    monitored = dataclasses.replace(first.monitored, forgotten=forgotten, first=starts)
    return dataclasses.replace(first, recorded=steps, monitored=monitored)


def _samples(runs: Sequence[E]) -> np.ndarray | None:
    """Chains of different runs may have the same disorder, if it came from a list or a start."""
    if not (description := describe(runs[0].kernel)).is_quenched:
        return None
    numbers: dict[bytes, int] = {}
    each = (one for run in runs for one in description.disorder_of(run.positions))
    labels = [numbers.setdefault(one.tobytes(), len(numbers)) for one in each]
    return np.array(labels) if len(numbers) > 1 else None
