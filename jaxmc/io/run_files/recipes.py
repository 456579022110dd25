"""The library's own objects as JSON: a public class's name, and the arguments that build it.

Each class says how it is saved, as a `Saved`. Only those that are listed here are ever built from a
file, and none of them holds code.
"""

import inspect
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc import ensemble, lattice, mcmc, models, particles, rng, terms
from jaxmc._saving import Saved
from jaxmc.compat import restoring
from jaxmc.lattice.terms.kinds import Shares
from jaxmc.lattice.terms.polynomials import Polynomial
from jaxmc.mcmc.parameters import each_point, varied_in, varying
from jaxmc.mcmc.varied import Varied, by_path
from jaxmc.models.hamiltonian import Hamiltonian
from jaxmc.models.magnet_model import MagnetModel
from jaxmc.models.over import joined


def _over(
    model: lattice.Model, names: Any, points: Any, anchors: Any, point_of: Any, arrays: Any
) -> Any:
    own = by_path(model)
    stacks = {path: jnp.asarray(x, own[path].dtype) for path, x in arrays}
    static = tuple(names), tuple(map(tuple, points)), tuple(anchors)
    return varying(model, Varied(*static, jnp.asarray(point_of, jnp.int32), stacks))


def _joined(each: Any, names: Any, points: Any) -> Any:
    return joined(each, [dict(zip(names, point, strict=True)) for point in points])


_CLASSES: dict[str, Any] = (
    {
        name: cls
        for package in (ensemble, lattice, mcmc, models, particles, rng, terms)
        for name, cls in vars(package).items()
        if isinstance(cls, type) and issubclass(cls, Saved) and not inspect.isabstract(cls)
    }
    | {cls.__name__: cls for cls in (Hamiltonian, MagnetModel, Polynomial, Shares)}
    | {"over": _over, "joined": _joined}
)


class _UsersCode(Exception):
    pass


def recipe(value: Any) -> Any:
    """None if `value` holds anything but the library's classes and numbers."""
    try:
        return _recipe(value)
    except _UsersCode:
        return None


def _recipe(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Array | np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return list(map(_recipe, value))
    if _CLASSES.get(type(value).__name__) is not type(value):
        raise _UsersCode
    if isinstance(value, lattice.Model) and (varied := varied_in(value)):
        fields = vars(varied) | {
            "model": varying(value, None),
            "arrays": sorted(varied.arrays.items()),
        }
        return {"class": "over", **{name: _recipe(x) for name, x in fields.items()}}
    if isinstance(value, particles.Fluid) and (varied := varied_in(value)):
        fields = {"each": each_point(value), "names": varied.names, "points": varied.points}
        return {"class": "joined", **{name: _recipe(x) for name, x in fields.items()}}
    arguments = {name: _recipe(x) for name, x in arguments_of(value).items()}
    return {"class": type(value).__name__, **arguments}


def arguments_of(value: Saved) -> dict[str, Any]:
    names = inspect.signature(type(value).__init__).parameters.keys() - {"self"}
    stated = value.saved_arguments()
    return {k: stated[k] if k in stated else getattr(value, k) for k in sorted(names)}


def build(description: Any) -> Any:
    if isinstance(description, list):
        return list(map(build, description))
    if not isinstance(description, dict):
        return description
    arguments = {name: build(value) for name, value in description.items() if name != "class"}
    with restoring():
        return _CLASSES[description["class"]](**arguments)
