"""The entry point: dispatches to a command, and turns every refusal into one line."""

import atexit
import gc
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from jaxmc import __version__
from jaxmc.cli.cache import drop_unreadable, keep_compiled_programs
from jaxmc.cli.commands import rng
from jaxmc.cli.commands.analyze import analyze
from jaxmc.cli.commands.anneal import anneal
from jaxmc.cli.commands.bench import bench
from jaxmc.cli.commands.evolve import evolve
from jaxmc.cli.commands.resume import resume
from jaxmc.cli.commands.run import run
from jaxmc.cli.commands.scan import scan
from jaxmc.cli.options import job_file, model_file
from jaxmc.cli.options.request import MODELS
from jaxmc.cli.output.report import say

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (run, scan, evolve, resume, analyze, anneal, bench):
    app.command()(job_file.with_job_file(_command))
app.add_typer(rng.app, name="rng")

_LIST_OPTIONS = (
    *("--beta", "--temperature", "--coupling", "--span", "--sizes", "--shape", "--at"),
    *("--particles", "--activity"),
)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Monte Carlo on many chains at once, with error bars."""
    if version or context.invoked_subcommand is None:
        print(f"jaxmc {__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for bad input, 130 after Ctrl-C."""
    if arguments is None:  # the process is ours
        keep_compiled_programs()
        os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # a tenth of compiling
        # Imports and tracing make many objects that live to the end, and need not be searched.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    words = _repeat_list_options(
        _naming_the_figure(sys.argv[1:] if arguments is None else arguments)
    )
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a legacy terminal must not cost the results
    with warnings.catch_warnings():
        warnings.simplefilter("default", RuntimeWarning)
        warnings.showwarning = lambda message, *_, **__: _show(str(message))
        try:
            root = typer.main.get_command(app)
            words, defaults = job_file.applied(root, words)
            return root.main(words, "jaxmc", standalone_mode=False, default_map=defaults) or 0
        except (KeyboardInterrupt, typer.Abort):
            return 130
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except Exception as error:
            if (message := model_file.blamed(error) or _refusal(error)) is None:
                raise
            say("error", message)
            return 2


def _show(warning: str) -> None:
    if not drop_unreadable(warning):
        say("warning", warning)


def _refusal(error: Exception) -> str | None:
    """What to tell the user, or None if the error is a fault of the program."""
    if hasattr(error, "format_message"):
        return str(error.format_message())
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | TypeError | MemoryError | OSError):
        return str(error) or "out of memory"
    if "RESOURCE_EXHAUSTED" in str(error):
        return "the device ran out of memory: use fewer chains, or a smaller system"
    return None


def _naming_the_figure(words: Sequence[str]) -> list[str]:
    """A bare `--plot` draws into a file that is named after the command."""
    result: list[str] = []
    for word, following in zip(words, [*words[1:], "--"], strict=False):
        result += [word, *[f"{words[0]}.png"] * (word == "--plot" and following.startswith("--"))]
    return result


def _repeat_list_options(words: Sequence[str]) -> list[str]:
    """Turn `--beta 0.3 0.4` into `--beta 0.3 --beta 0.4`, the only list that typer parses."""
    result: list[str] = []
    for word in words:
        if len(result) > 1 and _goes_on(result[-2], word):
            result.append(result[-2])
        result.append(word)
    return result


def _goes_on(option: str, word: str) -> bool:
    if option == "--measure":
        is_model = word in re.findall(r"\w+", MODELS) or model_file.is_one(word)
        return not word.startswith("-") and not is_model
    if option in ("--set", "--over"):
        return re.match(r"\w[\w-]*=", word) is not None
    if option == "--at" and word.startswith("log"):
        return word.partition(":")[0] == "log"
    if option == "--reweight":  # the name of a file may follow, and begin with a digit
        return _is_number(word)
    return option in _LIST_OPTIONS and (word[:1].isdigit() or _is_number(word.split(":")[0]))


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
