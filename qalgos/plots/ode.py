"""Plots of a differential equation's solution."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qalgos.algorithms.ode.decoding import OdeResult
from qalgos.plots.figures import CLASSICAL, panels, plot

_MOST_CURVES = 8


@plot.register
def plot_trajectory(
    result: OdeResult, reference: tuple[np.ndarray, np.ndarray] | None = None
) -> Figure:
    """y and the observables against t. ``reference`` is (t, y) from ``solve_ivp``."""
    observables = result.observables()
    figure, axes = panels((result.y is not None) + bool(observables))
    if result.y is not None and result.stderr is not None:
        parts = {"Re ": np.real, "Im ": np.imag} if np.iscomplexobj(result.y) else {"": np.real}
        most = _MOST_CURVES // len(parts)
        chosen = np.unique(np.linspace(0, len(result.y) - 1, most).round().astype(int))
        for k in chosen:
            for prefix, part in parts.items():
                if reference is not None:
                    label = None if axes[0].lines else "solve_ivp"
                    axes[0].plot(
                        reference[0], part(reference[1][k]), color=CLASSICAL, lw=0.8, label=label
                    )
                _points(axes[0], result.t, part(result.y[k]), result.stderr[k], f"{prefix}y[{k}]")
        axes[0].set(ylabel="y", title=f"{result.method}, {result.steps} steps, on {result.backend}")
    for name, (values, errors) in observables.items():
        _points(axes[-1], result.t, values, errors, name.replace("$", r"\$").lstrip("_"), "o-")
        axes[-1].set(ylabel="y†My", title="Observables")
        axes[-1].axhline(0, color=CLASSICAL, lw=0.5)
    for panel in axes:
        panel.set(xlabel="t")
        panel.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _points(
    panel: Axes, t: np.ndarray, values: np.ndarray, errors: np.ndarray, label: str, style: str = "o"
) -> None:
    panel.errorbar(
        t,
        values,
        errors if errors.any() else None,
        fmt=style,
        ms=4 if len(t) < 50 else 2,
        lw=1,
        label=label,
    )
