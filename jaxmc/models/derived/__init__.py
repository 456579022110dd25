"""What a `Hamiltonian` derives from its terms."""
