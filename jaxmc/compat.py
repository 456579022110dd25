"""Every exception that exists only to keep a promise.

A program written against a release keeps working, with the same records, and a run file of a
release opens and resumes. Nothing here imports the library, so that every layer can ask it.
"""

import contextlib
import contextvars
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import jax
import numpy as np

Arrays = dict[str, np.ndarray]

# ---- Names.

RESERVED = "#"
"""In no name of a user's observable, since `POPULATION` has it in its own."""


def not_replaceable(names: set[str], users_records: Callable[[], set[str]]) -> set[str]:
    """Those of a kernel's own that `observe` may not return as well.

    A released program may pass its model's `observe` to `sample` too, or measure a staggered order
    or a charge by itself.
    """
    return names and {
        x for x in names - users_records() if not x.startswith(("staggered_", "charge"))
    }


class POPULATION:
    """The names under which a population's `run.trace` has what only `Records` needs."""

    log_weight, deviation, scout, drift = "#log_weight", "#deviation", "#scout", "#drift"

    @staticmethod
    def is_internal(name: str) -> bool:
        return RESERVED in name

    @staticmethod
    def of_series(name: str, index: int) -> str:
        return f"{name}#{index}"

    @staticmethod
    def series_in(trace: Mapping[str, Any], name: str) -> list[Any]:
        count = sum(key.startswith(f"{name}#") for key in trace)
        return [trace[f"{name}#{index}"] for index in range(count)]


MOVED_MODULES = {
    "jaxmc.ensemble.annealing": "jaxmc.methods.annealing",
    "jaxmc.ensemble.flat": "jaxmc.methods.multicanonical",
    "jaxmc.ensemble.flat.density": "jaxmc.methods.multicanonical.density",
    "jaxmc.ensemble.flat.kernel": "jaxmc.methods.multicanonical.kernel",
    "jaxmc.ensemble.population": "jaxmc.methods.population",
    "jaxmc.ensemble.population.kernel": "jaxmc.methods.population.kernel",
    "jaxmc.ensemble.run": "jaxmc.results.run",
    "jaxmc.ensemble.tempering": "jaxmc.methods.tempering",
}
"""Where the public names of `jaxmc.ensemble` were defined, and where they are."""

# ---- The defaults of `jaxmc run`, which set a command's records.

_PHILOX_LATTICES = ("hypercubic", "triangular", "honeycomb")
_XOSHIRO_UPDATES = ("auto", "hmc", "multigrid", "winding", "packed-kawasaki", "potts-heatbath")
_XOSHIRO_OPTIONS = {"coupling", "replicas", "rungs", "multicanonical", "population"}

_FEWER_CHAINS = {"gaussian": 4, "phi4": 4, "potts": 10, "on": 10, "u1": 22, "su2": 44, "su3": 70}
_FEWER_CHAINS |= dict.fromkeys(["swendsen-wang", "wolff", "hybrid", "kawasaki", "houdayer"], 10)
_FEWER_CHAINS |= {"hmc": 10, "multigrid": 10, "structure_factor": 10, "auto": 4}
"""By what factor a model, an update or an observable gets fewer than packed spins do."""


def default_generator(settings: Mapping[str, Any]) -> str:
    """The faster one, unless the command could be given to a release that had only Philox."""
    has_option = not _XOSHIRO_OPTIONS.isdisjoint({*settings, *settings["options"]})
    is_new = has_option or settings["update"] in _XOSHIRO_UPDATES
    return "xoshiro" if is_new or settings["lattice"] not in _PHILOX_LATTICES else "philox"


ANISOTROPIC_UPDATE = "metropolis"
"""Of `jaxmc run on --anisotropy`, though a heat bath with an acceptance step is now possible."""


def default_size(settings: Mapping[str, Any], sites: int) -> tuple[int, int]:
    """Chains and steps, which keep a run on the default lattice to seconds."""
    if "population" in settings:
        return 32, 1
    measured = settings["options"].get("measure", ())
    fewer = max(_FEWER_CHAINS.get(x, 1) for x in (settings["model"], settings["update"], *measured))
    if "multicanonical" in settings:
        chains, steps = min(64, max(16, 2**16 // sites)), min(max(100 * sites, 10_000), 60_000)
        if "structure_factor" in measured:
            steps = min(steps, max(1, 2**27 // (chains * sites)))
        return chains, steps if fewer <= 10 else steps // 10
    fewest = 64 if settings["model"] == "glass" and "replicas" in settings else 4
    chains = min(256, max(fewest, 2**18 // (sites * fewer)))
    return chains, 5000 if fewer <= 4 else 2000 if fewer <= 10 else 500


# ---- Kernels that are rebuilt from a run file.

_RESTORING = contextvars.ContextVar("restoring", default=False)


@contextlib.contextmanager
def restoring() -> Iterator[None]:
    """In here a method may lie inside another kernel, as a release allowed. Its status says so."""
    token = _RESTORING.set(True)
    try:
        yield
    finally:
        _RESTORING.reset(token)


def is_being_restored() -> bool:
    return _RESTORING.get()


def recording_as_it_did(description: Any, header: Any, recorded: Collection[str]) -> Any:
    """The kernel without the observables that the file's release did not record."""
    has_users = not header["progress"] or description.users_records() <= set(recorded)
    return description.recording(tuple(header["extras"]), users=has_users)


# ---- Format 1 of run files, which numbered its leaves.

BESIDE_AN_AXIS = "_nc4_non_coord_"
"""How netCDF stores a variable that has the name of an axis, which format 1 allowed."""

_COUNTS = ("accepted", "proposed", "invalid", "clipped", "divergent", "unstable", "nan_gradient")
_LATTICE_UPDATES = (
    "Metropolis HeatBath Overrelaxation Wolff SwendsenWang Reflections PlaneRotations"
)
_FIELD_ORDERS = {
    "Annealed": "last best lowest curves",
    "Copies": "states rngs",
    "LCG": "_x _used",
    "LadderState": "states rngs extra",
    "Philox": "_seed _stream _draws",
    "Point": "position log_weight gradient",
    "Population": "start states rngs record deviations",
    "Schedule": "betas ends rounds is_final",
    "Shuffled": "source _table _last",
    "Streams": "a b c d",
    "Threefry": "_seed _blocks",
    "Traffic": "swap_rate heading round_trips",
    "Uint64": "low high",
    "Walker": "inner energy heading round_trips",
    "Weights": "lowest highest knots betas offsets rounds steps is_final",
    "Words": "spins couplings",
    "Xoshiro": "_seeds _kept",
}
"""Of the classes in a state, as format 1 has them. Their fields may now stand in any order."""


def stored_array(group: Any, key: str, dtype: str) -> np.ndarray:
    """Format 1 may hold a name like an axis's, and bfloat16 as raw bytes."""
    values = np.asarray(group[BESIDE_AN_AXIS + key if BESIDE_AN_AXIS + key in group else key])
    return values.view(dtype) if values.dtype.kind == "V" else values


def has_checksums(header: Mapping[str, Any], version: int, is_stated: bool) -> bool:
    return version > 1 or is_stated or "sums" in header


def from_format_1(header: dict[str, Any], groups: dict[str, Arrays]) -> None:
    """Turn a file's contents into format 2, of which `groups` may be a part.

    Only a kernel knows the names in its state. So leaves keep their numbers, as in `state.item_0`,
    until `with_names` is given a tree.
    """
    if "settings" not in header:
        return
    settings, counted = header["settings"], _COUNTS[: header.get("counters") or 4]
    # Without a test of its start, a run keeps its warm-up, and so its records.
    settings |= header.get("start_check", {"check_start": True, "extend_warmup": False})
    is_tuned = settings["tune"] and (header["progress"] or header.get("lessons"))
    is_on_lattice = header["kernel_classes"][0] in _LATTICE_UPDATES.split()
    absent = {"extras": (), "model": None, "cpu_block_size": None, "on_lattice": is_on_lattice}
    header |= absent | header | {"monitored": header.get("watched"), "numbered": True}
    header["choices"] = {"tuning": True} if is_tuned else {}
    flags = enumerate(header["step_sizes_per_beta"])
    header["step_sizes_per_beta"] = {f"kernel.item_{index}": flag for index, flag in flags}

    # A preview has the leaves of a state, and then a record.
    records = sorted(entry[0] for entry in header["arrays"].get("posterior", ()))
    states = len(header["arrays"].get("preview", ())) - len(records)
    counts = [f"counts.{name}.{word}" for name in counted for word in ("low", "high")]
    roots = {"parameters": "kernel", "step_sizes": "kernel", "generator": "rng"}
    for name, arrays in list(groups.items()):
        keys, leaves = list(arrays), list(arrays.values())
        if name in ("parameters", "step_sizes", "generator", "start", "learned"):
            keys = [f"{roots.get(name, name)}.{key}" for key in keys]
        elif name in ("chains", "scouts") and keys:
            rngs = [f"rng.{key}" for key in keys[states : -len(counts)]]
            keys = [*(f"state.{key}" for key in keys[:states]), *rngs, *counts]
        elif name == "preview" and keys:
            keys = [*(f"state.{key}" for key in keys[:states]), *(f"record.{x}" for x in records)]
        elif name == "warmup_counts" and keys:
            keys, leaves = list(counted), list(leaves[0])
        elif name == "bins":
            keys = list(map(_name_of_a_sum, keys))
        groups[name] = dict(zip(keys, leaves, strict=True))
    for old, new in (("glimpses", "snapshots"), ("scout_glimpses", "scout_snapshots")):
        if (held := groups.pop(old, None)) is not None:
            groups[new] = {name: x for name, x in held.items() if not name.endswith("#first")}
            first = {k.removesuffix("#first"): x for k, x in held.items() if k not in groups[new]}
            groups.setdefault("first", first)


def _name_of_a_sum(key: str) -> str:
    name, _, kind = key.partition("#")
    return (
        f"series.{name}.{kind}" if kind.isdecimal() else f"{'squares' if kind else 'values'}.{name}"
    )


def with_names(saved: Mapping[str, Any], names: Collection[str], like: Any) -> dict[str, Any]:
    """The numbered leaves of a tree `like` this, whose leaves that are not None have `names`."""
    places = jax.tree.unflatten(jax.tree.structure(like), list(names))
    if len(names) != len(saved):
        return dict(saved)
    return dict(zip(_in_the_order_of_format_1(places), saved.values(), strict=True))


def _in_the_order_of_format_1(tree: Any) -> list[Any]:
    if isinstance(tree, str):
        return [tree]
    children = jax.tree.leaves_with_path(tree, lambda node: node is not tree)
    ours = (cls.__name__ for cls in type(tree).__mro__ if cls.__module__.startswith("jaxmc."))
    if order := next((_FIELD_ORDERS[name].split() for name in ours if name in _FIELD_ORDERS), None):
        children.sort(key=lambda child: order.index(child[0][0].name))
    return [leaf for _, child in children for leaf in _in_the_order_of_format_1(child)]


def with_fault_counts(counts: Arrays, names: Collection[str]) -> list[Any]:
    """A gradient sampler's file may lack the counts of its faults, which then begin at 0."""
    zero = np.zeros_like(next(iter(counts.values())))
    return [counts.get(name, zero) for name in names]
