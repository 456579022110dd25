"""Users' files."""

from jaxmc.io.table import Table, read_table

__all__ = ["Table", "read_table"]
