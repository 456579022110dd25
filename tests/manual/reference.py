"""`docs/api.md`, from the docstrings."""

import ast
import functools
import importlib
import inspect
import itertools
import re
import textwrap

import jaxmc
from tests.manual.examples import ROOT
from tests.test_public_api import exported, members, signature

REFERENCE = ROOT / "docs/api.md"

_HEAD = """# API reference

This page lists every public name. It is made from the docstrings, which `help()` also shows; to
change it, edit those and run `python -m tests.manual api`. The [tutorials](index.md) show the names
at work, and `jaxmc COMMAND --help` lists the options of the [command line](command-line.md).
"""
_SECTION = re.compile(r"^(Args|Attributes|Returns):\n((?:    .*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^(\w+(?:,\s+\w+)*):\s+(.*(?:\n    .*)*)", re.MULTILINE)


def public_names():
    found = {}
    for path, value in exported(jaxmc):
        found.setdefault(value, path)
    return {path: value for value, path in found.items()}


def docstring(value):
    """A class has only its own, and a method may have its parent's."""
    return (
        inspect.cleandoc(value.__doc__ or "") if inspect.isclass(value) else inspect.getdoc(value)
    )


def described_in(text):
    """The arguments and attributes that have an entry."""
    bodies = (textwrap.dedent(body) for _, body in _SECTION.findall(text or ""))
    return {
        x for body in bodies for names, _ in _ENTRY.findall(body) for x in re.findall(r"\w+", names)
    }


@functools.cache
def field_notes(cls):
    """The strings that stand below the fields of a class and of its parents."""
    notes = {}
    for base in reversed([base for base in cls.__mro__ if "jaxmc" in base.__module__]):
        body = ast.parse(inspect.getsource(base)).body[0].body
        for field, note in itertools.pairwise(body):
            if isinstance(field, ast.AnnAssign) and isinstance(note, ast.Expr):
                notes[field.target.id] = inspect.cleandoc(note.value.value)
    return notes


def own_members(cls):
    """Its methods and its other members, without those that stand under a public parent."""
    parents = [base for base in cls.__mro__[1:] if base in public_names().values()]
    names = members(cls).difference(*map(members, parents))
    names |= {name for name in field_notes(cls) if name in vars(cls).get("__annotations__", ())}
    methods, others = {}, {}
    for name in sorted(name for name in names if name[0] != "_"):
        member = inspect.getattr_static(cls, name, None)
        if isinstance(member, property | functools.cached_property):
            others[name] = inspect.getdoc(member)
        elif inspect.isroutine(getattr(cls, name, None)):
            if name != "find_traps" or name in vars(cls):
                methods[name] = getattr(cls, name)
        else:
            others[name] = field_notes(cls).get(name)
    return methods, others


def is_only_a_base(value):
    return inspect.isclass(value) and value.__name__.startswith(("Has", "View"))


def constructor(value):
    return value.__init__ if inspect.isclass(value) and not issubclass(value, tuple) else value


def _filled(text, first="", others=""):
    whole = re.sub(r"`[^`]*`", lambda code: code[0].replace(" ", "\0"), " ".join(text.split()))
    indents = {"initial_indent": first, "subsequent_indent": others}
    lines = textwrap.fill(whole, 100, **indents, break_on_hyphens=False, break_long_words=False)
    return lines.replace("\0", " ")


def _item(names, text):
    quoted = ", ".join(f"`{name}`" for name in re.findall(r"\w+", names))
    return _filled(f"{quoted}: {text}", "- ", "  ")


def _markdown(text):
    def section(found):
        if found[1] == "Returns":
            return _filled(f"**Returns:** {found[2]}") + "\n"
        return "".join(_item(*entry) + "\n" for entry in _ENTRY.findall(textwrap.dedent(found[2])))

    paragraphs = _SECTION.sub(section, text).strip().split("\n\n")
    return "\n\n".join(f"```py\n{x}\n```" if x.startswith(">>>") else x for x in paragraphs)


def _call(name, function):
    text = signature(function).replace("<class 'float'>", "float").replace("'…'", "…")
    return "```py\n" + textwrap.fill(name + text, 100, subsequent_indent="    ") + "\n```"


def _entry(path, value):
    yield f"### `{path}`"
    if not is_only_a_base(value):
        yield _call(value.__name__, constructor(value))
    yield _markdown(docstring(value))
    if not inspect.isclass(value):
        return
    parents = [key for key, other in public_names().items() if other in value.__mro__[1:]]
    if parents:
        yield _filled(f"It has all the members of {', '.join(f'`{key}`' for key in parents)}.")
    methods, others = own_members(value)
    if notes := [_item(name, note) for name, note in others.items() if note]:
        yield "Attributes:\n\n" + "\n".join(notes)
    for name, method in methods.items():
        yield f"#### `{value.__name__}.{name}`"
        yield _call(name, method)
        yield _markdown(docstring(method) or "")


def page():
    packages = {}
    for path, value in public_names().items():
        packages.setdefault(path.rpartition(".")[0], {})[path] = value
    contents, parts = ["| Package | Names |", "| --- | --- |"], []
    for package, names in sorted(packages.items()):
        links = (f"[{x.rpartition('.')[2]}](#{x.replace('.', '').lower()})" for x in names)
        contents.append(f"| `{package}` | {', '.join(links)} |")
        parts += [f"## `{package}`", inspect.getdoc(importlib.import_module(package))]
        parts += [part for item in names.items() for part in _entry(*item)]
    return "\n\n".join([_HEAD.strip(), "\n".join(contents), *parts]) + "\n"
