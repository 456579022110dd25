"""Users rely on these names and signatures: add to `public_api.txt`, and never change it."""

import importlib
import inspect
from pathlib import Path

import jaxmc

PINNED = Path(__file__).with_name("public_api.txt")


def signature(function):
    bare = [
        p.replace(annotation=p.empty, default="…" if inspect.isfunction(p.default) else p.default)
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_") and p.name != "self"
    ]
    return str(inspect.Signature(bare))


def describe(module):
    for name in sorted(module.__all__):
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            yield from describe(importlib.import_module(path))
        elif not inspect.isclass(value):
            yield path + signature(value)
        else:
            own = inspect.isfunction(value.__init__) and not issubclass(value, tuple)
            yield path + (signature(value.__init__) if own else str(getattr(value, "_fields", "")))
            for key, member in sorted(vars(value).items()):
                if not key.startswith("_") and (callable(member) or isinstance(member, property)):
                    yield f"{path}.{key}"


def test_the_public_names_and_signatures_are_pinned():
    assert list(describe(jaxmc)) == PINNED.read_text().splitlines()
