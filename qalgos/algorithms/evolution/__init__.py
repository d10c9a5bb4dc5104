"""Time evolution under a Hamiltonian."""
