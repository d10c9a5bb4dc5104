"""Plots of raw outcomes."""

from matplotlib.figure import Figure

from qalgos.plots.figures import QUANTUM, panels, plot
from qalgos.runs.raw import CircuitResult

_MOST_BARS = 32


@plot.register
def plot_distribution(result: CircuitResult, reference: None = None) -> Figure:
    """The most likely outcomes of the first circuit."""
    top = sorted(sorted(result.distribution.items(), key=lambda pair: -pair[1])[:_MOST_BARS])
    figure, (panel,) = panels()
    panel.bar([bits for bits, _ in top], [p for _, p in top], color=QUANTUM)
    panel.tick_params("x", labelrotation=90 if len(top) * len(top[0][0]) > 40 else 0)
    panel.set(xlabel="outcome", ylabel="probability", title=f"Outcomes on {result.backend}")
    return figure
