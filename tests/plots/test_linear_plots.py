import numpy as np

import qalgos
from benchmarks.systems import SYSTEMS


def test_plots_show_the_results_own_numbers():
    A, b = SYSTEMS["W5"]
    result = qalgos.solve(A, b)
    (panel,) = qalgos.plots.plot_solution(result, np.linalg.solve(A, b)).axes
    np.testing.assert_array_equal(panel.containers[0].lines[0].get_ydata().astype(float), result.x)
    values, factors = qalgos.plots.plot_filter(result).axes[0].lines[2].get_data()
    np.testing.assert_allclose(factors, result.route.constant / values, rtol=1e-2)
    assert qalgos.plots.plot_circuit(result.circuit).axes[0].patches
