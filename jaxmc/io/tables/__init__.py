"""Users' tables, from any program."""
