"""Users rely on these names and signatures: add to `public_api.txt`, and never change it."""

import dataclasses
import functools
import importlib
import inspect
from pathlib import Path

import typer

import jaxmc
from jaxmc.cli.app import app
from jaxmc.lattice.geometry.base import HasEnds
from jaxmc.lattice.terms.spaces import Continuum, Space
from jaxmc.rng.generator import HasShare

PINNED = Path(__file__).with_name("public_api.txt")


def signature(function):
    bare = [
        p.replace(annotation=p.empty, default="…" if inspect.isfunction(p.default) else p.default)
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_") and p.name != "self"
    ]
    return str(inspect.Signature(bare))


def exported(module):
    for name in sorted(module.__all__):
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            yield from exported(importlib.import_module(path))
        else:
            yield path, value


def is_internal_capability(cls):
    """One that no package exports. Its methods are for the library's own packages."""
    homes = ("jaxmc._saving", "jaxmc.mcmc.capabilities", "jaxmc.lattice.contract.hints")
    homes += ("jaxmc.results.estimators", "jaxmc.methods.base", "jaxmc.engine.records")
    homes += ("jaxmc.mcmc.description", "jaxmc.lattice.contract.potts")
    return cls in (HasShare, HasEnds, Space, Continuum) or (
        cls.__module__ in homes and cls is not jaxmc.mcmc.HasTraps
    )


def members(cls):
    names = {name for base in cls.__mro__ if "jaxmc" in base.__module__ for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    names |= vars(cls).get("__annotations__", {}).keys()
    inner = (base for base in cls.__mro__ if is_internal_capability(base))
    hidden = {name for base in inner for name in vars(base)} | {"learned", "codes", "index_of"}
    return {name for name in names - hidden if not name.startswith("_")}


def library():
    """A member stands once, under the first public class that has it, capabilities apart."""
    public = {}
    for path, value in exported(jaxmc):
        if value in public:
            yield f"{path} is {public[value]}"
        public.setdefault(value, path)
    for value, path in public.items():
        if issubclass(value if inspect.isclass(value) else object, tuple):
            yield f"{path}({', '.join(value._fields)})"
        elif inspect.isclass(value) and value.__name__.startswith(("Has", "View")):
            yield path  # to subclass, not to call
        else:
            yield path + signature(value.__init__ if inspect.isclass(value) else value)
        if inspect.isclass(value):
            bases = (base for base in value.__mro__[1:] if not base.__name__.startswith("Has"))
            inherited = [members(base) for base in bases if base in public]
            for name in sorted(
                members(value).difference(getattr(value, "_fields", ()), *inherited)
            ):
                member = getattr(value, name, None)
                is_method = inspect.isroutine(member) and not isinstance(
                    member, functools.cached_property
                )
                yield f"{path}.{name}{signature(member) if is_method else ''}"


def commands(command, path):
    yield " ".join([path, *(w for p in command.params for w in (*p.opts, *p.secondary_opts))])
    for name, inner in sorted(getattr(command, "commands", {}).items()):
        yield from commands(inner, f"{path} {name}")


def describe():
    return [*library(), *commands(typer.main.get_command(app), "jaxmc")]


def test_the_public_names_signatures_and_flags_are_pinned():
    assert describe() == PINNED.read_text().splitlines()
