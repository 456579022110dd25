"""A model from a file of exchange constants, in kelvin, meV and tesla."""

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmc.cli.options import model_file
from jaxmc.cli.options.request import MODELS, Request

if TYPE_CHECKING:
    import jaxmc

OPTIONS = ("cutoff", "anisotropic", "direction", "easy_axis", "dipolar", "sample")
_USUAL_SPINS, _LONGEST_PERIOD = 1000, 12


def is_one(model: str) -> bool:
    """Any file that is no Python, unless a built-in model has its name."""
    if model_file.is_one(model) or model in MODELS.replace(",", "").split():
        return False
    return Path(model).exists() or Path(model).name != model or bool(Path(model).suffix)


def magnet(model: str, cutoff: float | None, anisotropic: bool | None) -> "jaxmc.Magnet":
    status = Path(model).stat()
    return _read(model, cutoff, anisotropic, (status.st_ino, status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=2)
def _read(model: str, cutoff: Any, anisotropic: Any, _version: Any) -> "jaxmc.Magnet":
    from jaxmc.io import read_exchange

    return read_exchange(model, cutoff=cutoff, anisotropic=anisotropic)


def magnet_for(model: str, request: Request) -> "jaxmc.Magnet":
    if request.lattice != Request.lattice:
        raise ValueError("--lattice does not apply to an exchange file, which has its own cell")
    return magnet(model, request.cutoff, request.anisotropic)


def extents(model: str, request: Request, given: Sequence[int] | None) -> tuple[int, ...]:
    """Of any model. For a magnet one number serves all axes, and the default fits its order."""
    if not is_one(model):
        return tuple(given or (32, 32))
    found = magnet_for(model, request)
    if given is not None:
        return tuple(given) * (found.dimensions if len(given) == 1 else 1)
    turns = (n * found.wavevector for n in range(2, _LONGEST_PERIOD + 1, 2))
    period = next((2 * k for k, x in enumerate(turns, 1) if abs(x - x.round()).max() < 1e-3), 2)
    extent = (_USUAL_SPINS / len(found.labels)) ** (1 / found.dimensions)
    return (period * math.ceil(extent / period - 1e-6),) * found.dimensions


def build(model: str, grid: Any, *, beta: Any, **options: Any) -> "jaxmc.Hamiltonian":
    """`grid` is a plain lattice with the extents and the boundaries."""
    found = magnet(model, options.pop("cutoff", None), options.pop("anisotropic", None))
    if "sample" in options and not options.get("dipolar"):
        raise ValueError("--sample is for --dipolar")
    options["dipolar"] = options.pop("sample", options.get("dipolar", False))
    for name in options.keys() & {"direction", "easy_axis"}:
        options[name] = _vector(name, options[name])
    return found.model(grid.shape, beta=beta, periodic=grid.periodic, **options)


def _vector(name: str, text: str) -> list[float]:
    try:
        return (
            [float(x == text) for x in "xyz"]
            if text in [*"xyz"]
            else [*map(float, text.split(","))]
        )
    except ValueError:
        flag = name.replace("_", "-")
        raise ValueError(
            f"--{flag} takes x, y, z, or a vector such as 1,1,0, not {text!r}"
        ) from None
