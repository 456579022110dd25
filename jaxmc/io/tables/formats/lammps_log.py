"""The thermodynamic output in a log of LAMMPS, in the styles one, custom, multi and yaml.

Each `run` or `minimize` writes a block. A block that only continues the one before joins it.
"""

import dataclasses
import re
from collections.abc import Iterator

from jaxmc.io.tables.column import Column, Role, Sheet
from jaxmc.io.tables.source import Format, Source
from jaxmc.io.tables.text import Passage, read_spaced

_BEGINS, _ENDS_A_BLOCK = "LAMMPS (", "Loop time of "
_BEFORE_A_BLOCK = ("Per MPI rank memory", "Memory usage per proc")
_HEADER = re.compile(r"\s*Step(\s+[A-Za-z][^\s:=]*)+\s*$|keywords:")
_STEP_OF_MULTI = re.compile(r"-+ Step +(\d+) -+ CPU =")
_ROW = re.compile(r"\s*[-+]?(\.?\d|nan|inf)", re.IGNORECASE)
_COMMAND = re.compile(r"[a-z][a-z_/]*(?=\s|$)")
_CHANGING_NOTHING = {
    "run", "print", "next", "jump", "label", "if", "shell", "dump", "undump", "dump_modify",
    "restart", "write_restart", "write_data", "write_dump",
}  # fmt: skip
_LOOP_VARIABLE = re.compile(r"variable\s+\S+\s+loop\b")
_CLOCKS = {"Step", "Elapsed", "Elaplong", "Time", "CPU", "CPULeft"}
_FEWEST_ROWS = 3

_Lines = list[tuple[int, str]]


@dataclasses.dataclass
class _Block:
    names: list[str]
    rows: _Lines
    follows_on: bool
    """Whether the log shows that no command has changed the system since the block before."""

    def step(self, row: int) -> str | None:
        return self.rows[row][1].split()[self.names.index("Step")] if "Step" in self.names else None


def read(source: Source) -> list[Sheet] | None:
    head = "\n" + source.head
    if not any(f"\n{sign}" in head for sign in (_BEGINS, _ENDS_A_BLOCK, *_BEFORE_A_BLOCK)):
        return None
    blocks: list[_Block] = []
    for lines, follows_on in _texts_of_blocks(Passage.whole(source)):
        if not (block := _block(lines, follows_on, source)).rows:
            continue
        last = blocks[-1] if blocks else None
        if last and follows_on and (last.names, last.step(-1)) == (block.names, block.step(0)):
            last.rows += block.rows[1:]  # a run begins by repeating the state at which it starts
        else:
            blocks.append(block)
    if not blocks:
        raise ValueError("it is a log of LAMMPS without thermodynamic output")
    return _sheets(blocks, source)


def _texts_of_blocks(log: Passage) -> Iterator[tuple[_Lines, bool]]:
    """The lines of each block, and whether it follows on."""
    block: _Lines | None = None
    is_echoed = follows_on = is_minimising = False  # the screen's output shows no commands
    for number, line in log.lines():
        is_header = bool(_HEADER.match(line))
        begins_anew = line.startswith((_BEGINS, *_BEFORE_A_BLOCK)) or (
            is_header and any(_ROW.match(above) for _, above in block or ())
        )
        if block is not None and (begins_anew or line.startswith(_ENDS_A_BLOCK)):
            yield block, follows_on
            block, follows_on = None, is_echoed and not (begins_anew or is_minimising)
        elif block is None and (command := _COMMAND.match(line)):
            follows_on &= command[0] in _CHANGING_NOTHING or bool(_LOOP_VARIABLE.match(line))
            is_echoed = command[0] == "run" or (is_echoed and command[0] != "echo")
            is_minimising = command[0] == "minimize" or (is_minimising and command[0] != "run")
        if line.startswith(_BEFORE_A_BLOCK):
            block = []
        elif block is not None:
            block.append((number, line))
        elif is_header or _STEP_OF_MULTI.match(line):
            block = [(number, line)]
    if block:
        yield block, follows_on


def _block(lines: _Lines, follows_on: bool, source: Source) -> _Block:
    lines = [line for line in lines if line[1].strip() and not line[1].startswith("WARNING")]
    if any(_STEP_OF_MULTI.match(line) for _, line in lines[:20]):
        lines = _multi_as_rows(lines)
    elif any(line.startswith("keywords:") for _, line in lines[:20]):
        lines = _yaml_as_rows(lines)
    first = next((i for i, (_, line) in enumerate(lines) if _ROW.match(line)), 0)
    headers = [line.split() for _, line in lines[:first]]
    names = next((h for h in headers if "Step" in h), headers[-1] if headers else [])
    block, strays, reached = _Block(names, [], follows_on), [], -1
    # Fixes write lines of their own between the rows, and SHAKE's begin with a number.
    for number, line in (line for line in lines[first:] if _ROW.match(line[1])):
        cells = line.split()
        fits = len(cells) == len(names) and all(map(_ROW.match, cells))
        step = cells[names.index("Step")] if fits and "Step" in names else None
        if fits and (step is None or (step.isdecimal() and int(step) > reached)):
            block.rows.append((number, line))
            reached = int(step or 0)
        else:
            strays.append(number)
    if strays and block.rows:
        source.warn(
            f"{len(strays)} lines from line {strays[0]} on begin with a number, but are no whole "
            "rows of thermodynamic output, and are left out"
        )
    return block


def _multi_as_rows(lines: _Lines) -> _Lines:
    steps: list[tuple[int, dict[str, str]]] = []
    for number, line in lines:
        if step := _STEP_OF_MULTI.match(line):
            steps.append((number, {"Step": step[1]}))
        elif steps and re.fullmatch(r"(\S+\s+=\s+\S+\s*)+\n", line):
            steps[-1][1].update(re.findall(r"(\S+)\s+=\s+(\S+)", line))
    rows = [(number, " ".join(values.values()) + "\n") for number, values in steps]
    return [(steps[0][0], " ".join(steps[0][1])), *rows]


def _yaml_as_rows(lines: _Lines) -> _Lines:
    rows = []
    for number, line in lines:
        if found := re.fullmatch(r"(?:keywords:|\s*-) \[(.*)\]\s*", line):
            cells = (cell.strip(" '").replace(" ", "_") for cell in found[1].split(","))
            rows.append((number, " ".join(cells) + "\n"))
    return rows


def _sheets(blocks: list[_Block], source: Source) -> list[Sheet]:
    """The last block has the plain names, and comes first."""
    series = {n: block for n, block in enumerate(blocks, 1) if len(block.rows) >= _FEWEST_ROWS}
    *earlier, last = list(series) or [len(blocks)]
    if len(blocks) > 1:
        has_short = len(earlier) + 1 < len(blocks)
        source.note(
            f"The log has {len(blocks)} blocks of thermodynamic output, which are not pooled. The "
            f"plain names are those of block {last}, from line {blocks[last - 1].rows[0][0]} on."
            + (f" Blocks of under {_FEWEST_ROWS} rows are left out." if has_short else "")
        )
    suffixes = {last: ""} | {number: f" (block {number})" for number in earlier}
    return [_sheet(blocks[number - 1], suffix, source) for number, suffix in suffixes.items()]


def _sheet(block: _Block, suffix: str, source: Source) -> Sheet:
    def named(column: Column) -> Column:
        role = Role.INDEX if column.name in _CLOCKS else column.role
        return column.replace(name=column.name + suffix, role=role)

    return Sheet(read_spaced(Passage.of(block.rows), source, block.names)).changing(named)


FORMAT = Format(read)
