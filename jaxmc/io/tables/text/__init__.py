"""Tables of text, on which the readers of text formats build."""

from jaxmc.io.tables.text.passage import Passage
from jaxmc.io.tables.text.plain import read_passage, read_plain, read_spaced

__all__ = ["Passage", "read_passage", "read_plain", "read_spaced"]
