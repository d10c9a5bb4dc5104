"""Figures of results. Each function returns a Matplotlib ``Figure``."""

from qalgos.plots.figures import plot, plot_circuit
from qalgos.plots.linear import plot_filter, plot_solution
from qalgos.plots.outcomes import plot_distribution

__all__ = ["plot", "plot_circuit", "plot_distribution", "plot_filter", "plot_solution"]
