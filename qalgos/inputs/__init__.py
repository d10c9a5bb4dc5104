"""What users hand in, as checked values: numbers, names, matrices, Pauli sums and text."""
