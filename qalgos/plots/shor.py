"""The peaks of order finding."""

from matplotlib.figure import Figure

from qalgos.algorithms.shor.decoding import FactorResult
from qalgos.algorithms.shor.planning import OrderResult
from qalgos.errors import InputError
from qalgos.plots.figures import plot
from qalgos.plots.phases import comb_figure


@plot.register
def plot_order(result: OrderResult | FactorResult, reference: None = None) -> Figure:
    """The outcomes over the peaks at the multiples of 2^bits/r; of ``factor``, the last run's."""
    found = result.last_order if isinstance(result, FactorResult) else result
    if found is None:
        raise InputError("No order was measured, so there are no peaks to plot.")
    title = f"{found.base} has order {found.order} modulo {found.modulus}"
    return comb_figure(found.distribution, found.order, found.bits, title, found.backend)
