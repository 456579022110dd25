"""A model from a user's file, `FILE.py:NAME`. Only such an argument makes a command run code."""

import ast
import functools
import inspect
import json
import re
import sys
import traceback
import types
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

_FILES: dict[str, str] = {}
"""By their whole paths, as the user has spelled them."""


def is_one(model: str) -> bool:
    return re.search(r"\.py(:|$)", model, re.IGNORECASE) is not None


def label(model: str) -> str:
    """Without the folder, which may differ when a job goes on."""
    file, _, name = model.rpartition(":")
    return f"{Path(file).name}:{name}" if is_one(model) else Path(model).name


def function(model: str, also: Any = ()) -> Any:
    """Or an object of the class `also`."""
    file, _, name = model.rpartition(":")
    if not name.isidentifier() or not file.lower().endswith(".py"):
        raise ValueError(f"name a function in the file, as in model.py:blume_capel, not {model!r}")
    source = Path(file).read_bytes()
    if b"\0" in source:
        raise ValueError(f"{file} is not Python in UTF-8: save it in that encoding")
    _FILES[path := str(Path(file).resolve())] = file
    module = _executed(path, source)
    if not (callable(found := getattr(module, name, None)) or isinstance(found, also)):
        own = (k for k, x in vars(module).items() if getattr(x, "__module__", 0) == module.__name__)
        raise ValueError(f"{file} has no function {name!r}: it has {', '.join(own) or 'none'}")
    return found


@functools.cache
def _executed(path: str, source: bytes) -> types.ModuleType:
    """As Python runs a script, which can import its neighbours; but not as `__main__`."""
    module = types.ModuleType(f"_model_{len(_FILES)}_{Path(path).stem}")
    module.__file__, sys.modules[module.__name__] = path, module
    if (folder := str(Path(path).parent)) not in sys.path:
        sys.path.append(folder)
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module


def parse_settings(words: Sequence[str]) -> dict[str, Any]:
    """Of `--set`. A value is a number, a list, true or false; anything else is a word."""
    found: dict[str, Any] = {}
    for word in words:
        name, _, text = (part.strip() for part in word.partition("="))
        if not name.isidentifier() or not text:
            raise ValueError(f"--set takes NAME=VALUE, such as D=0.5, not {word!r}")
        if name in ("beta", "shape"):
            raise ValueError(f"{name} is not for --set: it has an option of its own")
        if re.fullmatch(r"[-+]?\d+,\d+", text):
            raise ValueError(f"in --set {word}, write a decimal point, or a list in [brackets]")
        try:
            value = ast.literal_eval(text.title() if text in ("true", "false") else text)
            found[name] = json.loads(json.dumps(value))
        except (SyntaxError, TypeError, ValueError):
            found[name] = text
    return found


def usual_beta(model: str) -> float:
    default = getattr(inspect.signature(function(model)).parameters.get("beta"), "default", None)
    if not isinstance(default, int | float):
        raise ValueError("give --temperature or --beta for a model of your own")
    return default


def called(model: str, shape: Any, beta: Any, settings: Mapping[str, Any]) -> Any:
    signature = inspect.signature(build := function(model))
    try:
        signature.bind(shape, beta=beta, **settings)
    except TypeError as error:
        raise TypeError(
            f"{label(model)} takes {signature}, and is called with a shape, `beta` and what --set "
            f"or --over names: {error}"
        ) from None
    return build(shape, beta=beta, **settings)


def blamed(error: BaseException) -> str | None:
    """The error at the user's own line, if one of those has led to it."""
    if isinstance(error, SyntaxError) and error.filename in _FILES:
        text = f", in `{error.text.strip()}`" if error.text else ""
        return f"{_FILES[error.filename]}:{error.lineno}: SyntaxError: {error.msg}{text}"
    frames, cause = [], error
    while cause is not None:
        frames += [x for x in traceback.extract_tb(cause.__traceback__) if x.filename in _FILES]
        cause = cause.__cause__  # type: ignore[assignment]
    if not frames:
        return None
    last, message = frames[-1], str(error).strip().partition("\n")[0]
    where = f"{_FILES[last.filename]}:{last.lineno}"
    return f"{where}: {type(error).__name__}: {message}, in `{last.line}`"
