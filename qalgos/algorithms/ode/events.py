"""SciPy's events: the times at which a function of t and y passes through 0."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.optimize

from qalgos.algorithms.ode.functions import name_failures
from qalgos.errors import InputError
from qalgos.inputs import checks

Solution = Callable[[np.ndarray], np.ndarray]
"""A column of y for each of some times."""


@dataclass(eq=False)
class Event:
    """One event function, and the ``times`` at which it has been 0 so far.

    Attributes:
        terminal: So many of them end the integration; 0 means none does.
        direction: Positive for only those on the way up, and negative for those on the way down.
        last: Its value where the search has got to.
        starting: That is the very start.
    """

    function: Callable[..., Any]
    args: Sequence[object]
    terminal: int
    direction: float
    times: list[float] = field(default_factory=list)
    last: float = 0.0
    starting: bool = True

    def evaluate(self, t: float, y: np.ndarray) -> float:
        with name_failures(place := f"An event at t = {t:.6g}"):
            value = checks.array(self.function(float(t), y, *self.args), place)
        if value.size > 1 or np.iscomplexobj(value):
            raise InputError(f"{place} must give one real number.")
        return float(value.item())

    def list_roots(self, solution: Solution, grid: np.ndarray) -> Iterator[float]:
        """Those of the next time interval, at most one between two points of its grid."""
        values = list(map(self.evaluate, grid, solution(grid).T))
        starting, values[0] = self.starting, self.last
        self.starting, self.last = False, values[-1]
        for k, (before, after) in enumerate(itertools.pairwise(values)):
            # As in SciPy, a 0 at the very start counts. Any other was counted when it was reached.
            crosses = np.sign(before) != np.sign(after) and (before or (starting and not k))
            if crosses and self.direction * (after - before) >= 0:
                yield self._locate(solution, grid[k], grid[k + 1])

    def _locate(self, solution: Solution, start: float, stop: float) -> float:
        def measure(share: float) -> float:
            t = start + share * (stop - start)
            return self.evaluate(t, solution(np.array([t]))[:, 0])

        if measure(0) * measure(1) > 0:  # Round-off, at a grid point or where intervals meet.
            return start if abs(measure(0)) < abs(measure(1)) else stop
        return float(start + scipy.optimize.brentq(measure, 0, 1) * (stop - start))


def read_events(events: Any, args: Sequence[object]) -> list[Event]:
    """None, a function, or several."""
    functions = [] if events is None else [events] if callable(events) else events
    if not isinstance(functions, Sequence) or not all(map(callable, functions)):
        raise InputError("events must be a function event(t, y), or a list of them.")
    found = []
    for function in functions:
        terminal = getattr(function, "terminal", None) or 0
        terminal = checks.integer(int(terminal) if terminal is True else terminal, "terminal")
        direction = checks.between(getattr(function, "direction", 0), "direction", -np.inf)
        found.append(Event(function, args, terminal, direction))
    return found


def record_events(events: list[Event], solution: Solution, grid: np.ndarray) -> float | None:
    """Add an interval's roots to their events. If one ends the integration, return its time."""
    roots = [(t, event) for event in events for t in event.list_roots(solution, grid)]
    for t, event in sorted(roots, key=lambda root: abs(root[0] - grid[0])):
        event.times.append(t)
        if len(event.times) == event.terminal:
            return t
    return None
