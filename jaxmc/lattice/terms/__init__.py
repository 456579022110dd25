"""The description of a Hamiltonian, and what can be read off it."""
