import numpy as np
import pytest

from qalgos.numerics.filters.design import design_filter
from qalgos.numerics.filters.settings import Settings
from qalgos.numerics.spectrum import Bounds


@pytest.mark.parametrize("tol", [0.5, 1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize("signs", ["positive", "negative", "mixed"])
@pytest.mark.parametrize("kappa", [1, 1.7, 23])
def test_filter_holds_on_the_whole_interval(kappa, signs, tol):
    design = design_filter(Bounds(0.3, 0.3 * kappa, signs), tol, 2, Settings())
    values = 0.3 * kappa ** np.linspace(0, 1, 1500)
    values = {"positive": values, "negative": -values, "mixed": np.r_[values, -values]}[signs]
    # Straight from the definition: f = Σ_y P(y|λ)·g_y.
    size = 2**design.bits
    clock = design.window.amplitudes(design.bits) * np.exp(
        1j * np.outer(design.phases(values), range(size))
    )
    f = np.abs(np.fft.fft(clock)) ** 2 / size @ design.amplitudes
    assert np.abs(design.amplitudes).max() <= 1 + 1e-12
    assert np.abs(f * values / design.constant - 1).max() <= tol
    assert design.constant > 0.3 * 0.5
