"""Users' files."""

from jaxmc.io.exchange.reading import read_exchange
from jaxmc.io.gauge.files import read_gauge, write_gauge
from jaxmc.io.problems.problem import Problem
from jaxmc.io.problems.reading import read_problem
from jaxmc.io.tables.table import Table, read_table
from jaxmc.io.xyz import read_xyz, write_xyz

__all__ = [
    "Problem",
    "Table",
    "read_exchange",
    "read_gauge",
    "read_problem",
    "read_table",
    "read_xyz",
    "write_gauge",
    "write_xyz",
]
