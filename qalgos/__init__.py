"""Quantum algorithms on Qiskit: from a matrix, an integer or an equation to the answer."""

import lazy_loader

__version__ = "0.1.0"

# The names are listed in __init__.pyi and imported on first use, so that `qalgos --help` does
# not wait for Qiskit.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
