"""Plots of a linear solve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from qalgos.algorithms.linear.decoding import SolveResult
from qalgos.errors import InputError
from qalgos.plots.figures import ACCENT, CLASSICAL, QUANTUM, panels, plot


def plot_solution(result: SolveResult, reference: ArrayLike | None = None) -> Figure:
    """x with its standard errors, over a classical answer if one is given."""
    if result.x is None:
        raise InputError("This run did not read out x. Solve with readout='x'.")
    figure, (panel,) = panels()
    _solution(panel, result, reference)
    return figure


def plot_filter(result: SolveResult) -> Figure:
    """What the circuit does to each eigenvalue, beside the C/λ that it aims for."""
    figure, (panel,) = panels()
    _filter(panel, result)
    return figure


@plot.register
def _overview(result: SolveResult, reference: ArrayLike | None = None) -> Figure:
    if result.x is None:
        return plot_filter(result)
    figure, (left, right) = panels(2)
    _solution(left, result, reference)
    _filter(right, result)
    return figure


def _solution(panel: Axes, result: SolveResult, reference: ArrayLike | None) -> None:
    assert result.x is not None and result.stderr is not None
    index, few = np.arange(len(result.x)), len(result.x) <= 48
    parts: list[tuple[str, Any, str]] = [("", np.real, QUANTUM)]
    if np.iscomplexobj(result.x):
        parts = [(", real part", np.real, QUANTUM), (", imaginary part", np.imag, ACCENT)]
    errors = result.stderr if result.stderr.any() else None
    for name, part, colour in parts:
        if reference is not None:
            label = None if "imag" in name else "classical"
            style = "o" if few else "-"
            panel.plot(
                index,
                part(np.asarray(reference)),
                style,
                ms=10,
                mfc="none",
                color=CLASSICAL,
                label=label,
            )
        panel.errorbar(
            index,
            part(result.x),
            errors,
            fmt="o",
            ms=4 if few else 2,
            color=colour,
            label=result.backend + name,
        )
    panel.axhline(0, color=CLASSICAL, lw=0.5)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set(xlabel="entry", ylabel="x", title="Solution")
    panel.legend(frameon=False)


def _filter(panel: Axes, result: SolveResult) -> None:
    route = result.route
    ends, name = route.eigenvalues, "eigenvalues"
    if ends is None:  # A block encoding's spectrum is known only by its bounds.
        ends, name = np.array([route.bound, route.scale]), "bounds of the spectrum"
    top = route.scale or 1.1 * np.abs(ends).max()
    low, high = -top * (ends.min() < 0), top * (ends.max() > 0)
    grid = np.union1d(np.linspace(low, high, 600), np.linspace(-8, 8, 200) * route.constant)
    grid = grid[(low < grid) & (grid < high) & (grid != 0)]
    ideal = np.where(np.abs(grid) > 0.8 * route.constant, route.constant / grid, np.nan)
    panel.plot(grid, ideal, "--", color=CLASSICAL, label="C/λ")
    panel.plot(grid, route.response(grid), color=QUANTUM, label="the circuit's filter")
    panel.plot(ends, route.response(ends), "o", ms=4, color=ACCENT, label=name)
    panel.axhline(0, color=CLASSICAL, lw=0.5)
    panel.set(
        xlabel="λ" + " (equilibrated)" * route.equilibrated,
        ylabel="amplitude of success",
        title="Spectrum under the filter",
    )
    panel.legend(frameon=False)
