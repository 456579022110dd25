"""A name with a leading underscore stays in its module, and in the subclasses of its folder."""

import ast
import collections
from pathlib import Path

import jaxmc

OF_PYTHON = {"_asdict", "_fields", "_replace"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in {"_", *OF_PYTHON}


def members(cls):
    """Its private methods and fields, and the attributes that it sets."""
    for node in cls.body:
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.AnnAssign):
            yield node.target.id
    for node in ast.walk(cls):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr


def trespasses(root):
    """Each folder is a package. The private modules at the root serve all of them."""
    trees = {path: ast.parse(path.read_text()) for path in sorted(root.rglob("*.py"))}
    nodes = [(path, node) for path, tree in trees.items() for node in ast.walk(tree)]
    classes = [(path, node) for path, node in nodes if isinstance(node, ast.ClassDef)]
    owned, named = collections.defaultdict(set), collections.defaultdict(list)
    for path, cls in classes:
        owned[path.parent] |= set(members(cls))
        owned[path] |= set(members(cls))
        named[cls.name].append((path.parent, cls))

    def inherited(cls, package):
        for base in cls.bases:
            for home, parent in named[ast.unparse(base).rpartition(".")[2]]:
                yield from members(parent) if home != package else ()
                yield from inherited(parent, package) if parent is not cls else ()

    for path, node in nodes:
        names = []
        if isinstance(node, ast.Attribute):
            is_inherited = ast.unparse(node.value) in ("self", "super()")
            names = {node.attr} - owned[path.parent if is_inherited else path]
        elif isinstance(node, ast.keyword) and node.arg:
            names = {node.arg} - owned[path]
        elif isinstance(node, ast.ClassDef):
            names = set(members(node)) & set(inherited(node, path.parent))
        elif isinstance(node, ast.ImportFrom) and node.module != root.name:
            names = [alias.name for alias in node.names]
        yield from (f"{path.relative_to(root)}: {name}" for name in names if is_private(name))


def test_no_module_reaches_into_the_private_names_of_another():
    assert list(trespasses(Path(jaxmc.__file__).parent)) == []


def test_each_kind_of_reach_is_found(tmp_path):
    files = {
        "low/base.py": "def _helper(): ...\nclass Base:\n  _size: int\n  def _hook(self): ...",
        "low/near.py": "class Near(Base):\n _hook: self._size",
        "low/imports.py": "from top.low.base import _helper",
        "low/reads.py": "base._size",
        "high/inherits.py": "self._size",
        "high/overrides.py": "class Far(Near):\n  def _hook(self): ...",
        "high/passes.py": "replace(base, _size=1)",
    }
    for name, text in files.items():
        (tmp_path / "top" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "top" / name).write_text(text)
    assert list(trespasses(tmp_path / "top")) == [
        "high/inherits.py: _size",
        "high/overrides.py: _hook",
        "high/passes.py: _size",
        "low/imports.py: _helper",
        "low/reads.py: _size",
    ]
