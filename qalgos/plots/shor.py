"""The peaks of order finding."""

import numpy as np
from matplotlib.figure import Figure

from qalgos.algorithms.shor.factoring import FactorResult
from qalgos.algorithms.shor.orders import OrderResult
from qalgos.errors import InputError
from qalgos.plots.figures import plot
from qalgos.plots.phases import clock_figure

_MOST_PEAKS = 64  # More cannot be told apart in a figure.


@plot.register
def plot_order(result: OrderResult | FactorResult, reference: None = None) -> Figure:
    """The outcomes over the peaks at the multiples of 2^bits/r; of ``factor``, the last run's."""
    found = result.last_order if isinstance(result, FactorResult) else result
    if found is None:
        raise InputError("No order was measured, so there are no peaks to plot.")
    count = found.order if found.order <= _MOST_PEAKS else 0
    centres, weights = (
        np.arange(count) * 2.0**found.bits / found.order,
        np.full(count, 1 / found.order),
    )
    labels = (
        f"{found.base} has order {found.order} modulo {found.modulus}",
        "outcome",
        found.backend,
    )
    return clock_figure(found.distribution, centres, weights, 1, found.bits, "flat", labels)
