"""A job as the contents of a run file, and back. The manual describes the format."""

import dataclasses
import functools
import os
import pathlib
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxmc._uint64 import Uint64
from jaxmc._version import __version__
from jaxmc.engine.buffers import bin_means, observables_of
from jaxmc.engine.chunk import Chain, begin_chain
from jaxmc.engine.job import Job, Progress, Settings, Watched
from jaxmc.engine.ladder import over_betas
from jaxmc.engine.starts import Starts
from jaxmc.io.run_files import atomic, netcdf, recipes
from jaxmc.lattice import Model
from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.contract.inheritance import with_methods
from jaxmc.lattice.geometry.names import extents_of, kind_of
from jaxmc.lattice.storage.measuring import observed_names
from jaxmc.lattice.updates.kernel import model_of
from jaxmc.mcmc import Info, Kernel, StepSize
from jaxmc.mcmc.capabilities import innermost
from jaxmc.mcmc.kernel import PyTree, step_sizes, with_step_sizes
from jaxmc.mcmc.keys import without_keys
from jaxmc.mcmc.parameters import holding, ladder_size, tempered_parts
from jaxmc.methods.base import Learner
from jaxmc.results.run import counts_since
from jaxmc.rng import Generator

Path = str | os.PathLike[str]

# A file without these settings keeps its warm-up, and so its records.
_WITHOUT_START_CHECK = {"check_start": True, "extend_warmup": False}
_WATCHED_ARRAYS = ("forgotten", "glimpses", "scout_glimpses")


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
    settings, progress, sizes = job.settings, job.progress, step_sizes(job.kernel)
    # Once the chains have begun, a start serves only to show the layout of a position.
    start = job.starts.value
    start = jax.tree.map(lambda x: x[:1], start) if job.starts.each and progress else start
    watched, fields = progress and progress.watched, dataclasses.asdict(settings)
    header = {
        "versions": {"jaxmc": __version__, "jax": jax.__version__, "numpy": np.__version__},
        "x64": bool(jax.config.read("jax_enable_x64")),
        "start_check": {name: fields.pop(name) for name in _WITHOUT_START_CHECK},
        "watched": watched and {"warmup": watched.warmup, "vital": watched.vital},
        "settings": fields,
        "kernel": recipes.recipe(job.kernel),
        "kernel_classes": [type(part).__name__ for part in innermost(job.kernel)],
        "extras": hints_of(model_of(job.kernel)).extras(),
        "on_lattice": model_of(job.kernel) is not None,
        "model": _plain_facts(model_of(job.kernel)),
        "step_sizes_per_beta": [ladder_size(size) is not None for size in sizes],
        "generator": recipes.recipe(job.rng),
        "start": _outline(start),
        "start_each": job.starts.each,
        "observed": job.observe is not None,
        "progress": progress and {"warmed": progress.warmed, "recorded": progress.recorded},
        "lessons": job.kernel.lessons if isinstance(job.kernel, Learner) else 0,
        "cpu_block_size": progress and progress.cpu_block_size,
        "counters": progress and len(progress.chains.counts),
    }
    groups = {
        "parameters": _numbered(_parameters(job.kernel)),
        "step_sizes": _numbered(size.value for size in sizes),
        "generator": _numbered(_arrays(job.rng)),
        "start": _numbered(_arrays(start)),
    }
    if isinstance(job.kernel, Learner):
        groups["learned"] = _numbered(jax.tree.leaves(job.kernel.learned))
    if progress:
        trace = progress.records
        if settings.bins:
            means = bin_means(trace, settings.bins, progress.recorded)
            groups["bins"], trace = trace, observables_of(means)
        groups |= {
            "posterior": trace,
            "chains": _numbered(jax.tree.leaves(progress.chains)),
            "warmup_counts": _numbered(jax.tree.leaves(progress.warmup_counts)),
            "traps": progress.traps,
            "preview": _numbered(progress.preview),
        }
    if watched:
        groups |= {name: getattr(watched, name) for name in _WATCHED_ARRAYS}
        groups["scouts"] = _numbered(jax.tree.leaves(watched.scouts))
    betas = (np.asarray(part.beta) for part in tempered_parts(job.kernel) if part.beta.ndim)
    return header, groups, next(betas, None)


def _plain_facts(model: Model | None) -> dict[str, Any] | None:
    """What tells one model from another besides its arrays, even if it is a user's own."""
    if model is None:
        return None
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    plain = {name: x for name, x in fields.items() if isinstance(x, int | float | str)}
    lattice = f"{extents_of(model.lattice)} {kind_of(model.lattice)}"
    return {"class": type(model).__name__, "lattice": lattice, **plain}


def read_header(path: Path) -> dict[str, Any]:
    return netcdf.read(path, only=()).header


def read(path: Path, kernel: Kernel | None, init: PyTree, rng: Generator | None) -> Job:
    """The job, without its `observe`. The arguments replace what a file cannot hold."""
    header, groups, _ = netcdf.read(path)
    try:
        return _decode(header, groups, kernel, init, rng)
    except (KeyError, IndexError, StopIteration) as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _decode(
    header: Any, groups: Any, given: Kernel | None, init: PyTree, rng: Generator | None
) -> Job:
    if header["x64"] != jax.config.read("jax_enable_x64"):
        raise ValueError(f"the run needs JAX_ENABLE_X64={int(header['x64'])}, as it was begun")
    settings = settings_of(header)
    kernel = _kernel(header, groups, given, tuned=settings.tune and _has_begun(header))
    if rng is None and header["generator"] is None:
        raise ValueError("the run has a generator of your own: pass it as seed to jaxmc.resume")
    rng = _refilled(recipes.build(header["generator"]) if rng is None else rng, groups["generator"])
    leaves = iter(groups["start"].values())
    start = (
        _from_outline(header["start"], leaves) if init is None else _refilled(init, groups["start"])
    )
    job = Job(kernel, None, rng, Starts(start, header["start_each"]), settings)
    if not header["progress"]:
        return job
    template = eqx.filter_eval_shape(_first_chain, job.kernel, job.starts, rng, settings.chains)
    missing = len(template.counts) - _counters(header)
    saved = _with_zero_counts(groups["chains"], missing)
    if [(x.shape[1:], x.dtype) for x in saved] != [
        (x.shape, x.dtype) for x in jax.tree.leaves(template)
    ]:
        raise ValueError("this kernel does not match the run's: its state is laid out otherwise")
    structure, watched = jax.tree.structure(template), watched_of(header, groups)
    if watched and groups["scouts"]:
        scouts = jax.tree.unflatten(structure, _with_zero_counts(groups["scouts"], missing))
        watched = dataclasses.replace(watched, scouts=scouts)
    if (at_warmup := groups["warmup_counts"].get("item_0")) is not None:
        at_warmup = np.concatenate([at_warmup, np.zeros_like(at_warmup[:missing])])
    progress = Progress(
        **header["progress"],
        chains=jax.tree.unflatten(structure, saved),
        records=groups["bins" if settings.bins else "posterior"],
        warmup_counts=at_warmup,
        traps=groups["traps"],
        preview=list(groups["preview"].values()) if given is not None or header["observed"] else [],
        watched=watched,
        cpu_block_size=header.get("cpu_block_size"),
    )
    return dataclasses.replace(job, progress=progress)


def _counters(header: Any) -> int:
    """A file that does not say has none for a gradient sampler's faults."""
    return header.get("counters", len(Info._fields))


def _with_zero_counts(leaves: dict[str, np.ndarray], missing: int) -> list[np.ndarray]:
    """Counts are the last leaves of a `Chain`, with two words each."""
    saved = list(leaves.values())
    return saved + [np.zeros_like(saved[-1])] * (2 * missing)


def _has_begun(header: Any) -> bool:
    return bool(header["progress"] or header.get("lessons"))


def settings_of(header: Any) -> Settings:
    fields = header["settings"] | header.get("start_check", _WITHOUT_START_CHECK)
    wish = fields["until_error"]
    return Settings(**{**fields, "until_error": wish and tuple(wish)})


def watched_of(header: Any, groups: Any) -> Watched | None:
    """Without the scouts, which only the kernel can put together."""
    if not header.get("watched"):
        return None
    return Watched(**header["watched"], scouts=None, **{k: groups[k] for k in _WATCHED_ARRAYS})


def recorded_counts(header: Any, groups: Any) -> np.ndarray:
    """The counts of a `Chain` since the warm-up."""
    words = list(groups["chains"].values())[-2 * _counters(header) :]
    counts = list(map(Uint64, words[::2], words[1::2]))
    return counts_since(groups["warmup_counts"].get("item_0"), counts)


def _kernel(header: Any, groups: Any, given: Kernel | None, *, tuned: bool) -> Kernel:
    if given is None and header["kernel"] is None:
        raise ValueError("the run's kernel holds code of your own: pass it to jaxmc.resume or load")
    kernel = recipes.build(header["kernel"]) if given is None else given
    sizes, saved = step_sizes(kernel), list(groups["step_sizes"].values())
    if given is not None:
        over_betas(given)
        classes = [type(part).__name__ for part in innermost(given)]
        if classes != header["kernel_classes"] or len(sizes) != len(saved):
            raise ValueError(
                f"this kernel does not match the run's {', '.join(header['kernel_classes'])}"
            )
        own = _parameters(given) + [size.value for size in sizes] * (not tuned)
        theirs = [*groups["parameters"].values(), *saved * (not tuned)]
        if len(own) != len(theirs) or not all(map(np.array_equal, own, theirs)):
            raise ValueError("this kernel does not match the run's: its parameters differ")
    elif _contradict(_parameters(kernel), list(groups["parameters"].values())):
        raise ValueError("it is damaged: its description of the kernel contradicts its parameters")
    flags = header["step_sizes_per_beta"]
    held = [
        holding(s, jnp.asarray(v), per_beta=f) for s, v, f in zip(sizes, saved, flags, strict=True)
    ]
    if header["progress"] and not observed_names(model_of(kernel)) <= groups["posterior"].keys():
        # The release ignored `observe` in a subclass of a built-in model, and its runs go on so.
        kernel = _with_models(kernel, lambda model: with_methods(model, observe=Model.observe))
    # A file without a staggered magnetization or a charge goes on without it.
    if (extras := tuple(header.get("extras", ()))) != hints_of(model_of(kernel)).extras():
        kernel = _with_models(kernel, lambda model: hints_of(model).with_extras(extras))
    if isinstance(kernel, Learner) != ("learned" in groups):
        raise ValueError("this kernel does not match the run's: only one of them learns by pilots")
    if isinstance(kernel, Learner):
        kernel = kernel.having_learned(_refilled(kernel.learned, groups["learned"]))
    return with_step_sizes(kernel, held)


def _contradict(built: list[Any], saved: list[np.ndarray]) -> bool:
    """The only check that the description of a file without a checksum can have."""
    is_comparable = [x.shape for x in built] == [x.shape for x in saved]
    return is_comparable and not all(map(functools.partial(np.allclose, rtol=1e-6), built, saved))


def _with_models(kernel: Kernel, change: Callable[[Any], Model]) -> Kernel:
    def is_model(node: Any) -> bool:
        return isinstance(node, Model)

    return jax.tree.map(lambda x: change(x) if is_model(x) else x, kernel, is_leaf=is_model)


def _first_chain(kernel: Kernel, starts: Starts, rng: Generator, chains: int) -> Chain:
    return without_keys(begin_chain(over_betas(kernel), starts, rng.split(chains)[0], jnp.int32(0)))


def _arrays(tree: PyTree) -> list[Any]:
    return list(filter(eqx.is_array, jax.tree.leaves(tree)))


def _parameters(kernel: Kernel) -> list[Any]:
    """Its arrays, apart from step sizes and what it has learned."""
    kernel = kernel.having_learned(()) if isinstance(kernel, Learner) else kernel
    leaves = jax.tree.leaves(without_keys(kernel), is_leaf=lambda x: isinstance(x, StepSize))
    return list(filter(eqx.is_array, leaves))


def _numbered(arrays: Iterable[Any]) -> dict[str, np.ndarray]:
    return {f"item_{index}": np.asarray(array) for index, array in enumerate(arrays)}


def _refilled(like: PyTree, saved: dict[str, np.ndarray]) -> PyTree:
    return jax.tree.unflatten(jax.tree.structure(like), map(jnp.asarray, saved.values()))


def _outline(tree: PyTree) -> Any:
    """The containers of a start, with "array" for each leaf."""
    if tree is None or isinstance(tree, str):
        return {"name": tree}
    if type(tree) is dict and all(isinstance(key, str) for key in tree):
        return {"dict": {key: _outline(tree[key]) for key in sorted(tree)}}
    if type(tree) in (tuple, list):
        return {type(tree).__name__: list(map(_outline, tree))}
    return {"array" if eqx.is_array(tree) else "other": None}


def _from_outline(outline: Any, leaves: Any) -> PyTree:
    ((kind, inner),) = outline.items()
    if kind == "other":
        raise ValueError("a position is of a class of your own: pass one as init to jaxmc.resume")
    if kind == "dict":
        return {key: _from_outline(part, leaves) for key, part in inner.items()}
    if kind in ("tuple", "list"):
        return {"tuple": tuple, "list": list}[kind](_from_outline(part, leaves) for part in inner)
    return inner if kind == "name" else jnp.asarray(next(leaves))
