"""IBM's Quantum Compute service. Importing from here imports the Runtime client."""
