"""Running the examples of a page, which are its blocks marked `pycon` or `console`."""

import contextlib
import doctest
import re
import shlex
import shutil
import sys
from pathlib import Path

from jaxmc.cli import main

ROOT = Path(__file__).parents[2]
README, TUTORIALS = ROOT / "README.md", sorted((ROOT / "docs/tutorials").glob("*.md"))
WORKED = [README, ROOT / "docs/index.md", ROOT / "docs/scans.md", *TUTORIALS]
"""The pages that show whole outputs, which `python -m tests.manual` writes."""
PAGES = [README, *sorted((ROOT / "docs").glob("*.md")), *TUTORIALS]

_BLOCK = re.compile(r"```(pycon|console)\n(.*?)```", re.DOTALL)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
_NUMBER = re.compile(r"(?<![\w.])([-+]?\d+(?:,\d{3})*(?:\.\d+)?)(?:\(([\d.]+)\))?(e[-+]\d+)?")
_OF_ONE_SAMPLE = re.compile(r"multicanonical:|round trips|needs at least|: chain \d")
_SECONDS = re.compile(r"\([\d.]+ s\)")


def _shell(command, shown=""):
    """`cat` makes the file that the page shows, and `cp` fetches one from the repository."""
    program, *words = shlex.split(command.replace("\\\n", " "))
    if program == "cat":
        Path(*words).write_text(shown)
        print(shown, end="")
        return
    if program == "cp":
        shutil.copy(ROOT / words[0], words[1])
        return
    if program == "head":
        count, name = words
        print(*Path(name).read_text().splitlines()[: -int(count)], sep="\n")
        return
    assert program == "jaxmc", command
    with contextlib.redirect_stderr(sys.stdout):
        assert main(words) == 0


def examples_in(text):
    """Each has the `span` of its output in the text."""
    for block in _BLOCK.finditer(text):
        if block[1] == "console":
            for found in _COMMAND.finditer(block[2]):
                example = doctest.Example(f"_shell{found.groups()!r}", found[2].rstrip("\n"))
                start = block.start(2) + found.start(2)
                example.span, example.blank = (start, start + len(example.want)), ""
                yield example
            continue
        lines = block[2].splitlines(keepends=True)
        for example in doctest.DocTestParser().get_examples(block[2]):
            before = lines[: example.lineno + example.source.count("\n")]
            start = block.start(2) + len("".join(before))
            example.span, example.blank = (start, start + len(example.want)), "<BLANKLINE>"
            yield example


def _numbers(line):
    for value, error, power in _NUMBER.findall(line):
        scale, places = float(f"1{power}"), len(value.partition(".")[2])
        error = error and float(error) * (1 if "." in error else 10.0**-places)
        yield float(value.replace(",", "")) * scale, error and error * scale


def _lines_agree(wanted, found):
    if _NUMBER.sub("#", wanted).split() != _NUMBER.sub("#", found).split():
        return False
    if _OF_ONE_SAMPLE.search(wanted):
        return True
    pairs = list(zip(_numbers(wanted), _numbers(found), strict=True))
    if not any(error for (_, error), _ in pairs):
        return all(abs(a - b) <= 0.1 * abs(a) for (a, _), (b, _) in pairs)
    return all(
        other and 0.5 < error / other < 2 and abs(a - b) < 4 * (error**2 + other**2) ** 0.5
        for (a, error), (b, other) in pairs
        if error
    )


def agree_as_samples(wanted, found):
    """Another processor may round otherwise, and so draw another sample.

    The words must be the same. A value must lie within its errors, and then the diagnostics in its
    line are free, as are a run's own counts. Any other number may move by a tenth. A line `...`
    stands for any lines.
    """
    wanted, found = (_SECONDS.sub("", x.replace("<BLANKLINE>", "")) for x in (wanted, found))
    wanted, found = wanted.splitlines(), found.splitlines()

    def from_lines(k, n):
        if k == len(wanted):
            return n == len(found)
        if wanted[k] == "...":
            return any(from_lines(k + 1, later) for later in range(n, len(found) + 1))
        return n < len(found) and _lines_agree(wanted[k], found[n]) and from_lines(k + 1, n + 1)

    return from_lines(0, 0)


class _AsSamples(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return super().check_output(want, got, optionflags) or agree_as_samples(want, got)


class _Runner(doctest.DocTestRunner):
    def report_success(self, out, test, example, got):
        example.got = got

    def report_failure(self, out, test, example, got):
        example.got = got
        super().report_failure(out, test, example, got)


def run_page(page):
    """In the present folder. Returns the examples, with what each `got`, and how many failed."""
    examples = list(examples_in(page.read_text()))
    test = doctest.DocTest(examples, {"_shell": _shell}, page.name, str(page), None, None)
    checker = _AsSamples() if page in WORKED else None
    return examples, _Runner(checker, optionflags=doctest.ELLIPSIS).run(test).failed


def with_real_output(text, examples):
    """An output that was shortened with `...` keeps its form, and gets the real last lines."""
    for example in reversed(examples):
        if example.exc_msg or not hasattr(example, "got"):
            continue
        lines, wanted = example.got.splitlines(), example.want.splitlines()
        if "..." in example.want.removeprefix("...\n"):
            continue
        if wanted[:1] == ["..."]:
            lines = ["...", *lines[1 - len(wanted) :]] if len(wanted) > 1 else wanted
        output = "".join(f"{line or example.blank}\n" for line in lines)
        text = text[: example.span[0]] + output + text[example.span[1] :]
    return text
