"""A part of a file's text that knows the numbers of its lines."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jaxmc.io.tables.source import Source
from jaxmc.io.tables.text.dialect import content

_SAMPLE_LINES, _FEWEST_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 8, 2**12


class Line(NamedTuple):
    offset: int
    text: str
    """Without its comment."""


class Passage(NamedTuple):
    text: str
    numbers: Sequence[int] = range(1, 2**62)
    """Those of its lines, in the file."""
    ends_the_file: bool = False
    """Whether it is the source's own text, from some line to the last."""

    @classmethod
    def whole(cls, source: Source) -> "Passage":
        return cls(source.text, ends_the_file=True)

    @classmethod
    def of(cls, lines: Sequence[tuple[int, str]]) -> "Passage":
        """From lines with their numbers and their ends."""
        return cls("".join(line for _, line in lines), [number for number, _ in lines])

    def lines(self) -> Iterator[tuple[int, str]]:
        """With their numbers and their ends."""
        found = (match[0] for match in re.finditer(r".*\n|.+", self.text))
        return zip(self.numbers, found, strict=False)

    def line_at(self, offset: int) -> int:
        return self.numbers[self.text.count("\n", 0, offset)]

    def cut_at(self, offsets: Iterable[int]) -> list["Passage"]:
        parts, begin, numbers = [], 0, self.numbers
        for end in offsets:
            parts.append(Passage(self.text[begin:end], numbers))
            begin, numbers = end, numbers[parts[-1].text.count("\n") :]
        return [*parts, Passage(self.text[begin:], numbers, self.ends_the_file)]

    def offsets_of(self, first: str, pattern: re.Pattern[str]) -> list[int]:
        """Where a `pattern` matches. Its `first` character alone is sought many times faster."""
        offsets, found = [], -1
        while (found := self.text.find(first, found + 1)) >= 0:
            if pattern.match(self.text, found):
                offsets.append(found)
        return offsets

    def sample(self) -> list[Line]:
        """The first lines that hold cells: enough to tell a table's layout."""
        lines, characters = [], 0
        for match in re.finditer(r".+", self.text):
            if cells := content(match[0]):
                lines.append(Line(match.start(), cells))
                characters += len(cells) if re.search(r"\d", cells) else 0
            is_long = characters > _SAMPLE_CHARACTERS and len(lines) >= _FEWEST_SAMPLE_LINES
            if is_long or len(lines) == _SAMPLE_LINES:
                break
        return lines
