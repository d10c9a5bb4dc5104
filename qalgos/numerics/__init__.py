"""Classical mathematics on NumPy and SciPy. Nothing here imports Qiskit."""
