"""A job as the contents of a run file, and back. The manual describes the format."""

import dataclasses
import os
import pathlib
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxmc import compat
from jaxmc._version import __version__
from jaxmc.engine.buffers import full_bins
from jaxmc.engine.chunk import Chain, Observer, begin_chain, counts_since
from jaxmc.engine.job import Job, Monitored, Progress, Settings
from jaxmc.engine.ladder import over_betas
from jaxmc.engine.records import Arrays, Sums
from jaxmc.engine.starts import Starts
from jaxmc.io.run_files import atomic, leaves, netcdf, recipes, tuned
from jaxmc.mcmc import Kernel, StepSize
from jaxmc.mcmc.auto.kernel import knowing, self_tuning_parts
from jaxmc.mcmc.capabilities import innermost
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree, step_sizes, with_step_sizes
from jaxmc.mcmc.leaves import named_leaves, without_keys
from jaxmc.mcmc.parameters import holding, ladder_size, tempered_parts
from jaxmc.methods.base import AdaptiveMethod
from jaxmc.particles.box import Box, box_of
from jaxmc.rng import Generator

Path = str | os.PathLike[str]

_MONITORED_ARRAYS = ("forgotten", "first", "snapshots", "scout_snapshots")


def save(path: pathlib.Path, job: Job) -> None:
    """Under `atomic.locked`. Of a long trace, mostly just the new records are written."""
    header, groups, betas = _encode(job)
    grows = not job.settings.bins and netcdf.can_grow(groups.get(netcdf.TRACE, {}))
    atomic.replace(
        path,
        lambda file: netcdf.write(file, header, groups, betas),
        (lambda file: netcdf.update(file, header, groups)) if grows else None,
    )


def _encode(job: Job) -> tuple[dict[str, Any], netcdf.Groups, np.ndarray | None]:
    progress, sizes, description = job.progress, _step_sizes(job.kernel), describe(job.kernel)
    # Once the chains have begun, a start serves only to show the layout of a position.
    start = job.starts.value
    start = jax.tree.map(lambda x: x[:1], start) if job.starts.each and progress else start
    monitored = progress and progress.monitored
    header = {
        "versions": {"jaxmc": __version__, "jax": jax.__version__, "numpy": np.__version__},
        "x64": bool(jax.config.read("jax_enable_x64")),
        "settings": dataclasses.asdict(job.settings),
        "choices": job.choices,
        "monitored": monitored and {"warmup": monitored.warmup, "vital": monitored.vital},
        "kernel": recipes.recipe(job.kernel),
        "units": dict(description.units()),
        "unsaved": description.unsaved_parts(),
        "kernel_classes": _classes(job.kernel),
        "extras": description.optional_records(),
        "on_lattice": description.is_system,
        "limits": {name: status.name for name, status in description.limits().items()},
        "divergences_gather": progress and description.divergences_gather(progress.chains.state),
        "sweeps": description.moves_in_a_step is not None,
        "model": description.identity(),
        "step_sizes_per_beta": {k: ladder_size(size) is not None for k, size in sizes.items()},
        "generator": recipes.recipe(job.rng),
        "start": _outline(start),
        "start_each": job.starts.each,
        "observed": job.observe is not None,
        "progress": progress and {"warmed": progress.warmed, "recorded": progress.recorded},
        "cpu_block_size": progress and progress.cpu_block_size,
    }
    groups = {
        "parameters": leaves.of_tree(parameters_of(job.kernel), "kernel"),
        "step_sizes": {name: np.asarray(size.value) for name, size in sizes.items()},
        "generator": leaves.of_tree(job.rng, "rng"),
        "start": leaves.of_tree(start, "start"),
    }
    if self_tuning_parts(job.kernel):
        groups["tuned"] = tuned.as_group(job.kernel)
    if isinstance(job.kernel, AdaptiveMethod):
        groups["learned"] = leaves.of_tree(job.kernel.learned, "learned")
    if progress:
        trace, at_warmup = progress.records, progress.warmup_counts
        if isinstance(trace, Sums):
            groups["bins"] = leaves.of_sums(trace)
            trace = full_bins(trace, job.settings.bin_size(progress.recorded))[0]
        groups |= {
            "posterior": trace,
            "chains": leaves.of_chains(progress.chains),
            "warmup_counts": dict(
                zip(leaves.COUNTS, () if at_warmup is None else at_warmup, strict=False)
            ),
            "traps": progress.traps,
            "preview": progress.preview,
        }
    if monitored:
        groups |= {name: getattr(monitored, name) for name in _MONITORED_ARRAYS}
        groups["scouts"] = leaves.of_chains(monitored.scouts)
    betas = (np.asarray(part.beta) for part in tempered_parts(job.kernel) if part.beta.ndim)
    return header, groups, next(betas, None)


def sweeps(header: Any) -> bool:
    """Whether the run is of a lattice or a fluid, and not of some other target."""
    return bool(header.get("sweeps", header["on_lattice"]))


def read_header(path: Path) -> dict[str, Any]:
    return netcdf.read(path, only=()).header


def read(
    path: Path, kernel: Kernel | None, init: PyTree, rng: Generator | None, observe: Observer | None
) -> Job:
    """The arguments replace what a file cannot hold."""
    header, groups, _ = netcdf.read(path)
    try:
        job = dataclasses.replace(_job(header, groups, kernel, init, rng), observe=observe)
        if not header["progress"]:
            return job
        has_code = kernel is not None or header["observed"]
        return dataclasses.replace(job, progress=_progress(header, groups, job, has_code))
    except (KeyError, IndexError, StopIteration) as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _job(header: Any, groups: Any, given: Kernel | None, init: PyTree, rng: Any) -> Job:
    if header["x64"] != jax.config.read("jax_enable_x64"):
        raise ValueError(f"the run needs JAX_ENABLE_X64={int(header['x64'])}, as it was begun")
    kernel = _kernel(header, groups, given)
    if rng is None and header["generator"] is None:
        raise ValueError("the run has a generator of your own: pass it as seed to jaxmc.resume")
    rng = recipes.build(header["generator"]) if rng is None else rng
    rng = leaves.refilled(header, groups["generator"], "rng", rng, jnp.asarray)
    start = _from_outline(header["start"]) if init is None else init
    if start is not None and not isinstance(start, str):
        start = leaves.refilled(header, groups["start"], "start", start, jnp.asarray)
    starts = Starts(start, header["start_each"])
    return Job(kernel, None, rng, starts, settings_of(header), choices=header["choices"])


def _progress(header: Any, groups: Any, job: Job, has_code: bool) -> Progress:
    """Only a user's code needs recognising by its preview."""
    kernel, chains = job.stepped()[0], job.settings.chains
    like = eqx.filter_eval_shape(_first_chain, kernel, job.starts, job.rng, chains)
    if (monitored := monitored_of(header, groups)) and groups["scouts"]:
        scouts = leaves.as_chains(header, groups["scouts"], like)
        monitored = dataclasses.replace(monitored, scouts=scouts)
    preview = leaves.named(header, groups["preview"], "state", like.state)
    return Progress(
        **header["progress"],
        chains=leaves.as_chains(header, groups["chains"], like),
        records=leaves.as_sums(groups["bins"]) if job.settings.bins else groups["posterior"],
        warmup_counts=_warmup_counts(groups, len(like.counts)),
        traps=groups["traps"],
        preview=preview | leaves.under("record", groups["preview"]) if has_code else {},
        monitored=monitored,
        cpu_block_size=header["cpu_block_size"],
    )


def _warmup_counts(groups: Any, count: int) -> np.ndarray | None:
    if not (saved := groups["warmup_counts"]):
        return None
    return np.array(compat.with_fault_counts(saved, leaves.COUNTS[:count]))


def settings_of(header: Any) -> Settings:
    wish = header["settings"]["until_error"]
    return Settings(**header["settings"] | {"until_error": wish and tuple(wish)})


def monitored_of(header: Any, groups: Any) -> Monitored | None:
    """Without the scouts, which only the kernel can put together."""
    if not header["monitored"]:
        return None
    return Monitored(
        **header["monitored"], scouts=None, **{k: groups[k] for k in _MONITORED_ARRAYS}
    )


def recorded_counts(groups: Any) -> np.ndarray:
    """All `leaves.COUNTS`, since the warm-up."""
    count = len(leaves.COUNTS)
    return counts_since(_warmup_counts(groups, count), leaves.as_counts(groups["chains"], count))


def _kernel(header: Any, groups: Any, given: Kernel | None) -> Kernel:
    if given is None and header["kernel"] is None:
        parts = f", in {' and '.join(header['unsaved'])}" if header.get("unsaved") else ""
        raise ValueError(
            f"the run's kernel holds code of your own{parts}: pass it to jaxmc.resume or load"
        )
    kernel = recipes.build(header["kernel"]) if given is None else given
    over_betas(kernel)
    sizes, places = _step_sizes(kernel), _step_size_places(kernel)
    values, flags = (
        leaves.named(header, saved, "kernel", places)
        for saved in (groups["step_sizes"], header["step_sizes_per_beta"])
    )
    if _classes(kernel) != header["kernel_classes"] or sizes.keys() != values.keys():
        classes = ", ".join(header["kernel_classes"])
        raise ValueError(f"this kernel does not match the run's {classes}")
    own = leaves.of_tree(parameters_of(kernel), "kernel")
    saved = leaves.named(header, groups["parameters"], "kernel", parameters_of(kernel))
    if given is None and _contradict(own, saved):
        raise ValueError("it is damaged: its description of the kernel contradicts its parameters")
    is_as_given = "tuning" in header["choices"] or _equal(
        {k: x.value for k, x in sizes.items()}, values
    )
    if given is not None and not (is_as_given and _equal(own, saved)):
        raise ValueError("this kernel does not match the run's: its parameters differ")
    held = [holding(x, jnp.asarray(values[k]), per_beta=flags[k]) for k, x in sizes.items()]
    description = describe(with_step_sizes(kernel, held))
    kernel = compat.recording_as_it_did(description, header, groups.get("posterior", ()))
    if self_tuning_parts(kernel):
        kernel = tuned.with_group(kernel, groups["tuned"])
    if isinstance(kernel, AdaptiveMethod) != ("learned" in groups):
        raise ValueError("this kernel does not match the run's: only one of them learns by pilots")
    if isinstance(kernel, AdaptiveMethod):
        return kernel.having_learned(
            leaves.refilled(header, groups["learned"], "learned", kernel.learned)
        )
    return kernel


def _equal(own: dict[str, Any], saved: Arrays) -> bool:
    return own.keys() == saved.keys() and all(np.array_equal(x, saved[k]) for k, x in own.items())


def _contradict(built: Arrays, saved: Arrays) -> bool:
    """The only check that the description of a file without a checksum can have."""
    is_comparable = jax.tree.map(np.shape, built) == jax.tree.map(np.shape, saved)
    return is_comparable and not all(np.allclose(x, saved[k], rtol=1e-6) for k, x in built.items())


def _first_chain(kernel: Kernel, starts: Starts, rng: Generator, chains: int) -> Chain:
    return without_keys(begin_chain(kernel, starts, rng.split(chains)[0], jnp.int32(0)))


def _classes(kernel: Kernel) -> list[str]:
    return [type(part).__name__ for part in innermost(kernel)]


def _is_step_size(node: Any) -> bool:
    return isinstance(node, StepSize)


def _step_sizes(kernel: Kernel) -> dict[str, StepSize]:
    return dict(
        zip(named_leaves(_step_size_places(kernel), "kernel"), step_sizes(kernel), strict=True)
    )


def _step_size_places(kernel: Kernel) -> PyTree:
    """A tree with a leaf for each."""
    return jax.tree.map(lambda x: _is_step_size(x) or None, kernel, is_leaf=_is_step_size)


def parameters_of(kernel: Kernel) -> PyTree:
    """A tree of its arrays, apart from step sizes and what it has learned."""
    kernel = kernel.having_learned(()) if isinstance(kernel, AdaptiveMethod) else kernel
    return eqx.filter(without_keys(knowing(kernel)), eqx.is_array, is_leaf=_is_step_size)


def _outline(tree: PyTree) -> Any:
    """The containers of a start, with "array" for each leaf."""
    if tree is None or isinstance(tree, str):
        return {"name": tree}
    if type(tree) is Box:
        return {"box": None}
    if type(tree) is dict and all(isinstance(key, str) for key in tree):
        return {"dict": {key: _outline(tree[key]) for key in sorted(tree)}}
    if type(tree) in (tuple, list):
        return {type(tree).__name__: list(map(_outline, tree))}
    return {"array" if eqx.is_array(tree) else "other": None}


def _from_outline(outline: Any) -> PyTree:
    """With 0 for each array."""
    ((kind, inner),) = outline.items()
    if kind == "other":
        raise ValueError("a position is of a class of your own: pass one as init to jaxmc.resume")
    if kind == "box":
        return box_of(0, 0, 0)
    if kind == "dict":
        return {key: _from_outline(part) for key, part in inner.items()}
    if kind in ("tuple", "list"):
        return {"tuple": tuple, "list": list}[kind](_from_outline(part) for part in inner)
    return inner if kind == "name" else 0
