"""``discrete_log`` and ``plan_discrete_log``."""

import functools

from qalgos.algorithms.logarithm.decoding import LogDecoder, LogResult
from qalgos.algorithms.logarithm.inputs import read_logarithm
from qalgos.algorithms.shor.inputs import choose_arithmetic, require_runnable
from qalgos.algorithms.shor.planning import run_until_told
from qalgos.circuits.arithmetic.order import build_exponent_estimation
from qalgos.host.progress import progress
from qalgos.inputs import checks
from qalgos.runs import BackendLike, Plan


@progress("Planning")
def plan_discrete_log(
    g: int, y: int, p: int, *, arithmetic: str | None = None, recycle: bool = True
) -> Plan[LogResult]:
    """The circuit of ``discrete_log``, unrun."""
    g, y, p, arithmetic = read_logarithm(g, y, p, arithmetic)
    bits = (p - 2).bit_length() + 1  # Two cells for each multiple of 1/(p − 1).
    circuit = build_exponent_estimation([(g, bits), (y, bits)], p, arithmetic, recycle, 1)
    circuit.name = "discrete_log"
    static = functools.partial(plan_discrete_log, g, y, p, arithmetic=arithmetic, recycle=False)
    shots = max(2, min(128, 2**17 // p))
    return Plan((circuit,), LogDecoder(g, y, p, bits), shots, static=static if recycle else None)


def discrete_log(
    g: int,
    y: int,
    p: int,
    *,
    arithmetic: str | None = None,
    recycle: bool = True,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> LogResult:
    """Find the least d ≥ 0 with g^d ≡ y modulo a prime p, by Shor's algorithm.

    Args:
        arithmetic, recycle, backend, shots, seed: As for ``find_order``.

    Raises:
        InputError: p is not a prime, or y is no power of g.
    """
    require_runnable(p := checks.integer(p, "p", 2), recycle)
    arithmetic = arithmetic or choose_arithmetic(p, backend, signed=False)
    plan = plan_discrete_log(g, y, p, arithmetic=arithmetic, recycle=recycle)
    return run_until_told(plan, backend, shots, seed)
