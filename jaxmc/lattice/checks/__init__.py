"""Whether all that a model says is of one Hamiltonian."""
