"""`lattice.Auto`: the blend of sweeps and clusters with the most effective samples for its cost.

Its pilots have a seed of their own and the costs are modelled, so a run always gets the same blend.
"""

from typing import Any

import jax

from jaxmc import lattice
from jaxmc._xla import tracing_for
from jaxmc.engine.job import Job
from jaxmc.lattice.updates import auto
from jaxmc.lattice.updates.kernel import LatticeKernel, extent_of, required_model
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.kernel import step_sizes
from jaxmc.rng import Generator
from jaxmc.runs.stages.blend_search import BlendSearch, Counts, mixed
from jaxmc.runs.stages.pilots import Pilots, with_kernel
from jaxmc.runs.stages.step_costs import blend_cost

_USUAL_REFLECTIONS = 3
_COMPILING = 8e9  # the pilots' program, in the unit of `step_cost`


def is_wanted(job: Job) -> bool:
    return any(map(_is_open, jax.tree.leaves(job.kernel, is_leaf=_is_open)))


def _is_open(node: Any) -> bool:
    return isinstance(node, lattice.Auto)


def advanced(job: Job, pilots: Pilots) -> tuple[Job, dict[str, Any]]:
    first = next(filter(_is_open, jax.tree.leaves(job.kernel, is_leaf=_is_open)))
    settings = job.settings
    steps = settings.chains * settings.steps * settings.thin
    choice = choose_blend(required_model(first), job.rng, pilots, steps)
    job = with_kernel(job, replayed(job.kernel, choice), choice["warmup"])
    notes = {"blend": choice["counts"]} | job.settings.notes
    has_own = bool(step_sizes(replayed(first, choice)))
    tune = has_own or (job.settings.tune and bool(step_sizes(job.kernel)))
    return job.with_settings(notes=notes, tune=tune), choice


def replayed(kernel: Kernel, choice: dict[str, Any]) -> Kernel:
    def chosen(node: Any) -> Any:
        return auto.blended(required_model(node), choice["counts"]) if _is_open(node) else node

    return jax.tree.map(chosen, kernel, is_leaf=_is_open)


def choose_blend(
    model: lattice.Model, rng: Generator, pilots: Pilots, steps: int
) -> dict[str, Any]:
    """Its `counts`, and a `warmup` or None, for a run with so many `steps` in all its chains.

    Only the kind of `rng` counts, for what it costs.
    """
    with tracing_for(pilots.groups[0].platform):
        parts, clusters = auto.sweeps(model), auto.clusters(model)
    best: Counts = (1, _USUAL_REFLECTIONS)[: len(parts)]
    warmup = None
    if clusters and not pilots.groups[0].cut:  # clusters cannot be split
        # This blend is good at any temperature, and a short run could not repay a better one.
        parts.append(lattice.SwendsenWang(model))
        best = mixed(parts, rng, share=1)
        if steps * model.beta.size * blend_cost(parts, best, rng, share=1) > _COMPILING:
            search = BlendSearch([*parts[:-1], clusters], rng, pilots, steps)
            parts, best = search.parts, search.best()
        warmup = _warmup(parts, best)
    counts = {type(part).__name__: count for part, count in zip(parts, best, strict=True) if count}
    return {"counts": counts, "warmup": warmup}


def _warmup(parts: list[LatticeKernel], counts: Counts) -> int | None:
    """A run's own guess would not count repeats, nor that sweeps help clusters to grow."""
    if counts[-1]:
        return 100 + 2 * extent_of(parts[0].model) if any(counts[:-1]) else None
    return parts[0].relaxation_steps("cold") // counts[0] + 1 if counts[0] > 1 else None
