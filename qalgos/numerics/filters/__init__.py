"""The functions that stand for 1/λ: a fit on a clock, or a polynomial."""

from qalgos.numerics.filters.design import (
    ClockFilter,
    count_hhl_gates,
    design_filter,
    find_smallest_tol,
)
from qalgos.numerics.filters.settings import Settings, read_settings
from qalgos.numerics.filters.walk import design_walk_filter
