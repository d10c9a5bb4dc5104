"""A simulator that keeps only non-zero amplitudes, for circuits that mostly permute them."""

from qalgos.backends.simulators.sparse.sampler import SparseRunner, SparseSampler

__all__ = ["SparseRunner", "SparseSampler"]
