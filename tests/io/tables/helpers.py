"""Writing small files, and looking at the tables that they give."""

import io

import numpy as np


def as_lists(table):
    """The first chain of each column."""
    return {name: column[0].tolist() for name, column in table.columns.items()}


def samples(table):
    return {name: values for name, values in as_lists(table).items() if name not in table.indices}


def chains_of(table, name):
    return [chain.tolist() for chain in table.columns[name]]


def saved(save, *arrays, **named):
    buffer = io.BytesIO()
    save(buffer, *arrays, **named)
    return buffer.getvalue()


def written(header, *columns):
    return saved(np.savetxt, np.transpose(columns), header=header, fmt="%.10g")
