"""What all plots share, and the drawing of circuits."""

import functools

from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from qiskit import QuantumCircuit

from qalgos.errors import InputError

QUANTUM, CLASSICAL, ACCENT = "#0072b2", "#555555", "#d55e00"
_MOST_DRAWN = 120


def make_panels(count: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure with panels side by side."""
    figure, axes = pyplot.subplots(
        1, count, figsize=(1.8 + 4.4 * count, 3.6), layout="constrained", squeeze=False
    )
    pyplot.close(figure)  # Otherwise a notebook shows it twice, and a loop keeps them all.
    for panel in axes[0]:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, list(axes[0])


def as_text(name: str) -> str:
    """A user's name, which Matplotlib must neither typeset nor hide."""
    return name.replace("$", r"\$").lstrip("_")


@functools.singledispatch
def plot(result: object, reference: object = None) -> Figure:
    """Draw the usual figure for any result.

    Args:
        result: A result of qalgos, a circuit, or the cost from ``factor_resources``.
        reference: A classical answer to compare with, for a linear system or a trajectory.

    Returns:
        The figure. Show it in a notebook, or save it with ``savefig``.

    Example:
        >>> import qalgos
        >>> figure = qalgos.plots.plot(qalgos.solve([[2, 0], [0, 1]], [1, 1]))
        >>> [panel.get_title() for panel in figure.axes]
        ['Solution', 'Spectrum under the filter']
    """
    raise InputError(f"There is no plot for {type(result).__name__}. Pass a result of qalgos.")


@plot.register
def plot_circuit(circuit: QuantumCircuit, reference: None = None) -> Figure:
    """Draw a circuit's diagram; of a long circuit, its start.

    Args:
        circuit: The circuit to draw.
        reference: Unused. It lets ``plot`` call every figure alike.

    Returns:
        The figure. Its title says if operations are left out.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> import qalgos
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x([0] * 200)
        >>> qalgos.plots.plot_circuit(circuit).get_suptitle()
        'The first 120 of 200 operations'
    """
    shown = circuit.copy_empty_like()
    shown.global_phase = 0
    for item in circuit.data[:_MOST_DRAWN]:
        shown.append(item, copy=False)
    figure = shown.draw("mpl", fold=32, scale=0.7, idle_wires=False)
    pyplot.close(figure)
    if len(circuit.data) > _MOST_DRAWN:
        figure.suptitle(f"The first {_MOST_DRAWN} of {len(circuit.data):,} operations")
    return figure
