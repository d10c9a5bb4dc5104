"""Choosing the steps, and the scheme too if the caller leaves that open."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qalgos.errors import InputError, LimitError, warn
from qalgos.numerics.stepping import accuracy
from qalgos.numerics.stepping.accuracy import estimate_step_error, find_fewest_steps
from qalgos.numerics.stepping.grids import Scan
from qalgos.numerics.stepping.history import Equation, Stepper
from qalgos.numerics.stepping.schemes import METHODS, Method, Multistep, Pade

# More Padé steps suggest a stiff equation, where another scheme with fewer may be cheaper.
_FEW_STEPS = 48
_SHORTER = np.geomspace(1e-6, 0.1, 6)  # Shares of the span that a refusal tries, as a way out.


class Steps(NamedTuple):
    """A scheme on its grid, and an estimate of its error relative to the largest ‖y‖."""

    stepper: Stepper
    name: str
    error: float

    @property
    def blocks(self) -> int:
        return self.stepper.steps + 1 + self.stepper.stages


def take_steps(equation: Equation, scheme: Method, name: str, steps: int) -> Steps:
    return Steps(stepper := Stepper(equation, scheme, steps), name, estimate_step_error(stepper))


def choose_steps(
    equation: Equation, scheme: Method, name: str, tol: float, room: int, also: str = ""
) -> Steps:
    """The steps of ``find_steps``, or a refusal. ``also`` is what another method would need."""
    if steps := find_steps(equation, scheme, name, tol, room):
        return steps
    others = (other for other in ("pade8", "gauss4") if other != name)
    fitting = next(
        (own for own in others if find_steps(equation, METHODS[own], own, tol, room)), ""
    )
    raise _make_refusal(equation, scheme, name, tol, room, fitting and f"method={fitting!r}{also}")


def _make_refusal(
    equation: Equation, scheme: Method, name: str, tol: float, room: int, fitting: str = ""
) -> LimitError:
    """It names only a method or a span whose steps were found to fit."""
    end = None
    for share in () if fitting else _SHORTER:
        stop = equation.start + float(f"{share * (equation.stop - equation.start):.1g}")
        if not find_steps(replace(equation, stop=stop), scheme, name, tol, room):
            break
        end = stop
    return LimitError(
        f"At this tol {name} needs more than {room:,} blocks, or {room * equation.size:,} "
        "unknowns, which is the solver's limit.",
        method=fitting and f"use {fitting}",
        span="" if end is None else f"end the span at t = {end:.15g}",
        size="" if fitting or equation.size == 1 else "try fewer unknowns",
    )


def find_steps(
    equation: Equation, scheme: Method, name: str, tol: float, room: int
) -> Steps | None:
    """About the fewest steps for ``tol``, in at most ``room`` blocks. Padé's are uneven."""
    one = Stepper(equation, scheme, 1)

    def is_enough(steps: int) -> bool:
        stepper = replace(one, steps=steps)
        return accuracy.find_instability(stepper) is None and estimate_step_error(stepper) <= tol

    most = (room - 1) ** 2 // max(1, room - 1 + replace(one, steps=room - 1).stages)
    if most >= 1 and isinstance(scheme, Pade):
        if found := Scan(equation, scheme).grid(tol, most):
            return Steps(Stepper(equation, scheme, len(found[0]) - 1, found[0]), name, found[1])
    elif most >= 1 and (steps := find_fewest_steps(is_enough, most)):
        return take_steps(equation, scheme, name, steps)
    return None


def _choose_lengthening_steps(equation: Equation, tol: float, room: int) -> Steps | None:
    """For constant coefficients: short steps while the fast modes last, then ever longer ones."""
    span = equation.stop - equation.start
    rate = abs(span) * np.abs(np.linalg.eigvals(equation.A(equation.start))).max()

    def build_graded(steps: int) -> Stepper:
        # Each step is in proportion to the time gone by plus that of the fastest mode.
        grid = equation.start + span * (np.geomspace(1, 1 + rate, steps + 1) - 1) / rate
        return Stepper(equation, METHODS["gauss4"], steps, np.r_[grid[:-1], equation.stop])

    most = min(_FEW_STEPS, (room - 1) // 3)  # A step of gauss4 takes three blocks.
    if rate < 1 or most < 1:
        return None
    steps = find_fewest_steps(lambda n: estimate_step_error(build_graded(n)) <= tol, most)
    if not steps:
        return None
    return Steps(stepper := build_graded(steps), "gauss4", estimate_step_error(stepper))


def include_times(steps: Steps, times: np.ndarray | None) -> Steps:
    """With the wanted times added to the grid, unless the scheme can be interpolated."""
    stepper, own = steps.stepper, steps.stepper.times
    if times is None or isinstance(stepper.method, Pade):
        return steps
    if isinstance(stepper.method, Multistep):
        raise InputError("A multistep method needs even steps, so it cannot meet t_eval.")
    apart = np.abs(own[:, None] - times).min(axis=1) > 1e-9 * np.abs(np.diff(own)).min()
    grid = np.union1d(own[apart], times)[:: int(np.sign(stepper.h))]
    return steps._replace(stepper=replace(stepper, steps=len(grid) - 1, grid=grid))


def choose_scheme(equation: Equation, tol: float, room: int, times: np.ndarray | None) -> Steps:
    """The scheme and grid that give y at ``times`` for the least unknowns times κ."""
    found = list[Steps]()
    for name in ("pade8", "gauss4", "rk4"):
        most = min([room, *(2 * steps.blocks for steps in found)])
        found += filter(None, [find_steps(equation, METHODS[name], name, tol, most)])
        if found and found[0].name == "pade8" and found[0].blocks <= _FEW_STEPS:
            return found[0]
    if equation.constant_A and equation.constant_b:
        found += filter(None, [_choose_lengthening_steps(equation, tol, room)])
    if not found:
        raise _make_refusal(equation, METHODS["pade8"], "pade8", tol, room)
    ready = [include_times(steps, times) for steps in found]
    return min(ready, key=lambda steps: (steps.blocks > room, _estimate_price(steps)))


def _estimate_price(steps: Steps) -> float:
    """κ is about the steps times the longest row."""
    stepper = steps.stepper
    widest = int(np.argmax(np.abs(np.diff(stepper.times)))) if stepper.grid is not None else 0
    rows = stepper.rows(widest, iter(range(stepper.steps + 1, steps.blocks + 1))).values()
    blocks = (part for row in rows for k, part in row.items() if k >= 0)
    longest = max(np.abs(block).sum(axis=-1).max() for block in blocks)
    return steps.blocks * stepper.steps * float(longest)


def warn_if_unstable(steps: Steps) -> None:
    if (z := accuracy.find_instability(stepper := steps.stepper)) is None:
        return
    even = replace(stepper, grid=None)

    def is_stable(extra: int) -> bool:
        return accuracy.find_instability(replace(even, steps=even.steps + extra)) is None

    more = find_fewest_steps(is_stable, 10**7)
    enough = replace(even, steps=even.steps + (more or 0))
    finer = f"at least {enough.steps:,} steps (h = {abs(enough.h):.3g}), or " if more else ""
    warn(
        f"h·λ = {z if z.imag else z.real:.3g} lies outside the stability region of {steps.name}, "
        f"so errors will grow. It is stable with {finer}the method 'gauss4' or 'backward_euler'."
    )
