"""Multicanonical sampling: weights under which all energies of a range are equally likely."""
