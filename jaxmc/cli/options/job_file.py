"""`--options JOB.toml`: a command's flags from a file. They are defaults, so given ones win."""

import codecs
import functools
import inspect
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

FLAG = "--options"
_RIVALS = {"--beta": "--temperature", "--temperature": "--beta"}
_JobFile = Annotated[
    Path | None, typer.Option(FLAG, metavar="JOB.toml", help="Take further options from this file.")
]


def with_job_file(command: Callable[..., None]) -> Callable[..., None]:
    """So that typer accepts and lists the flag. `applied` has by then done its work."""

    @functools.wraps(command)
    def wrapper(*, job_file: Path | None = None, **given: Any) -> None:
        command(**given)

    flag = inspect.Parameter(
        "job_file", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_JobFile
    )
    parameters = [*inspect.signature(command).parameters.values(), flag]
    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {one.name: one.annotation for one in parameters}
    return wrapper


def applied(root: Any, words: Sequence[str]) -> tuple[list[str], dict[str, Any]]:
    """The words, and the `default_map` of the command that they name."""
    split = [part for x in words for part in (x.split("=", 1) if x.startswith("--") else [x])]
    if split.count(FLAG) > 1:
        raise ValueError(f"give {FLAG} once")
    command, names = root, list[str]()
    while (word := "".join(words[len(names) :][:1])) in getattr(command, "commands", {}):
        names, command = [*names, word], command.commands[word]
    if FLAG not in split[:-1] or not names:
        return list(words), {}
    path = split[split.index(FLAG) + 1]
    defaults = _defaults(command, _read(path), path, {_RIVALS.get(word) for word in split})
    # A setting that is given replaces the file's of that name alone.
    settings = [f"--set={one}" for one in defaults.pop("set", ())]
    for name in reversed(names):
        defaults = {name: defaults}
    return [*names, *settings, *words[len(names) :]], defaults


def _read(path: str) -> dict[str, Any]:
    data = Path(path).read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not text in UTF-8, as TOML must be") from None
    except tomllib.TOMLDecodeError as error:
        example = 'lines such as steps = 1000 and shape = "32x32"'
        raise ValueError(f"{path} is not TOML, which has {example}: {error}") from None


def _defaults(command: Any, entries: dict[str, Any], path: str, dropped: Any) -> dict[str, Any]:
    flags = {x.lstrip("-"): one for one in command.params for x in (*one.opts, *one.secondary_opts)}
    found: dict[str, Any] = {}
    for key, value in entries.items():
        flag = f"--{key.replace('_', '-')}"
        if flag == FLAG or (parameter := flags.get(flag[2:])) is None:
            raise ValueError(f"{path}: {key!r} is no option of `jaxmc {command.name}`")
        if parameter.name in found:
            raise ValueError(f"{path}: {key!r} sets an option a second time")
        if flag in dropped:
            continue
        if flag == "--set" and isinstance(value, dict):
            value = [f"{name}={one!r}" for name, one in value.items()]
        if flag == "--over" and isinstance(value, dict):
            value = [f"{name}={one}" for name, one in value.items()]
        found[parameter.name] = _as_typed(parameter, flag, value, f"{path}: {key}")
    return found


def _as_typed(parameter: Any, flag: str, value: Any, what: str) -> Any:
    """In words, so that it is checked as they are."""
    if getattr(parameter, "is_flag", False):
        if not isinstance(value, bool):
            raise ValueError(f"{what} must be true or false, not {value!r}")
        return value != (flag in parameter.secondary_opts)
    is_list, values = (
        parameter.multiple or parameter.nargs != 1,
        value if isinstance(value, list) else [value],
    )
    if any(isinstance(one, bool | list | dict) for one in values) or not (
        is_list or len(values) == 1
    ):
        raise ValueError(
            f"{what} takes {'numbers or words' if is_list else 'one value'}, not {value!r}"
        )
    if flag == "--shape" and all(isinstance(one, int) for one in values):
        values = ["x".join(map(str, values))]
    return list(map(str, values)) if is_list else str(values[0])
