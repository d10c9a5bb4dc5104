"""Figures of results. Each function returns a Matplotlib ``Figure``."""

from qalgos.plots.figures import plot, plot_circuit
from qalgos.plots.linear import plot_filter, plot_solution

__all__ = ["plot", "plot_circuit", "plot_filter", "plot_solution"]
