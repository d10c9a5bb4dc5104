"""``find_order``, ``factor`` and their plans."""

import functools
import math
import random

from qalgos.algorithms.shor import short
from qalgos.algorithms.shor.decoding import (
    Attempt,
    FactorDecoder,
    FactorResult,
    OrderDecoder,
    OrderResult,
    collect_factors,
)
from qalgos.algorithms.shor.inputs import (
    MAX_RUN_BITS,
    choose_arithmetic,
    choose_method,
    require_runnable,
    require_short,
)
from qalgos.backends.selection import as_profile, check_name
from qalgos.circuits.arithmetic.modular import MAX_BITS, read_base, read_modulus
from qalgos.circuits.arithmetic.order import build_exponent_estimation, order_finding
from qalgos.errors import InputError, RunError
from qalgos.host.progress import progress
from qalgos.inputs import checks
from qalgos.runs import BackendLike, Plan, R, run

_MOST_ATTEMPTS, _MOST_COSTLY = 20, 3  # The latter on a device, and for short logarithms.


@progress("Planning")
def plan_order(
    a: int,
    N: int,
    *,
    arithmetic: str | None = None,
    recycle: bool = True,
    bits: int | None = None,
    exponent_window: int = 1,
) -> Plan[OrderResult]:
    """The circuit of ``find_order``, unrun. The arguments are those of ``order_finding``."""
    N, arithmetic = read_modulus(N, arithmetic)
    form = {"arithmetic": arithmetic, "bits": bits, "exponent_window": exponent_window}
    circuit = order_finding(a, N, recycle=recycle, **form)  # type: ignore[arg-type]
    decoder = OrderDecoder(read_base(a, N), N, circuit.num_clbits, arithmetic)
    static = functools.partial(plan_order, a, N, recycle=False, **form) if recycle else None  # type: ignore[arg-type]
    # One shot nearly always suffices, and each further one of a large N takes long to simulate.
    return Plan((circuit,), decoder, shots=max(1, min(1024, 2**19 // N)), static=static)


def find_order(
    a: int,
    N: int,
    *,
    arithmetic: str | None = None,
    recycle: bool = True,
    bits: int | None = None,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> OrderResult:
    """Find the smallest r > 0 with a^r ≡ 1 (mod N).

    Args:
        arithmetic: ``compact``, ``windowed``, ``fourier``, ``measured`` or ``signed``; by default
            what suits the back end.
        recycle: Use one clock qubit again and again, instead of a register.
        bits: Of the clock; by default the fewest with 2^bits ≥ N², and fewer if signed.
        backend, shots, seed: As for ``run``. A simulation without ``shots`` is repeated if its
            outcomes happen to tell nothing.
    """
    read_base(a, N := checks.integer(N, "N", 2))
    require_runnable(N, recycle)
    plan = plan_order(
        a, N, arithmetic=arithmetic or choose_arithmetic(N, backend), recycle=recycle, bits=bits
    )
    return run_until_told(plan, backend, shots, seed)


def run_until_told(plan: Plan[R], backend: BackendLike, shots: int | None, seed: int | None) -> R:
    """Run a plan; again, if it is a simulation of a few shots that happen to tell nothing."""
    few = shots is None and plan.shots <= 128 and as_profile(backend).backend in (None, "sparse")
    for retry in range(1, 8 if few else 1):
        try:
            own_seed = None if seed is None else checks.integer(seed, "seed") + (retry << 40)
            return run(plan, backend, seed=own_seed)
        except RunError:
            continue
    return run(plan, backend, shots=shots, seed=seed)


def _start(N: int, base: int | None) -> tuple[FactorResult, int | None]:
    """The classical steps, and the given base unless those have used it up."""
    N = checks.integer(N, "N", 2)
    state = collect_factors(N, [N], [])
    if base is None or not state.unfactored:
        return state, None
    base, hard = checks.integer(base, "base", 2), state.unfactored[-1]
    if (shared := math.gcd(base, hard)) == 1:
        return state, base
    if shared == hard:
        raise InputError(
            f"The base {base} is a multiple of {hard}. Choose one from 2 to {hard - 1}."
        )
    lucky = Attempt(
        hard, True, f"base {base} shares a factor with it", (shared, hard // shared), base
    )
    parts = [*state.factors, *state.unfactored[:-1], *lucky.factors]
    return collect_factors(N, parts, [*state.attempts, lucky]), None


def _plan(
    state: FactorResult,
    base: int,
    method: str,
    arithmetic: str | None,
    recycle: bool,
    window: int = 1,
    slack: int = 0,
) -> Plan[FactorResult]:
    N, others = state.unfactored[-1], (*state.factors, *state.unfactored[:-1])
    static = (
        functools.partial(_plan, state, base, method, arithmetic, False, window, slack)
        if recycle
        else None
    )
    if method == "order":
        inner = plan_order(base, N, arithmetic=arithmetic, recycle=recycle, exponent_window=window)
        assert isinstance(inner.decoder, OrderDecoder)
        decoder = FactorDecoder(state.number, inner.decoder, others, state.attempts)
        return Plan(inner.circuits, decoder, inner.shots, static=static)
    arithmetic, clocks = read_modulus(N, arithmetic)[1], short.choose_clocks(N.bit_length(), slack)
    inverse = pow(read_base(base, N), short.ceil_root(N) - (N + 1) // 2, N)
    both = [(inverse, clocks.extra), (base, clocks.bits + clocks.extra)]
    circuit = build_exponent_estimation(both, N, arithmetic, recycle, window)
    circuit.name = "short_logarithm"
    decoding = short.ShortDecoder(state.number, N, base, *clocks, others, state.attempts)
    return Plan((circuit,), decoding, clocks.shots, static=static)


def _draw(N: int, rng: random.Random) -> int:
    """A random base. One that shares a factor with N would split it by luck, and is passed over."""
    while math.gcd(base := rng.randrange(2, N - 1), N) != 1:
        pass
    return base


def _generator(seed: int | None) -> random.Random:
    return random.Random(None if seed is None else checks.integer(seed, "seed"))


@progress("Planning")
def plan_factor(
    N: int,
    *,
    method: str = "order",
    base: int | None = None,
    arithmetic: str | None = None,
    recycle: bool = True,
    exponent_window: int = 1,
    seed: int | None = None,
) -> Plan[FactorResult]:
    """One attempt of ``factor``, unrun. Its result may leave parts ``unfactored``."""
    state, base = _start(N, base)
    if not state.unfactored:
        raise InputError(f"{state.answer()['factors']}, so there is no circuit to plan.")
    base = base or _draw(state.unfactored[-1], _generator(seed))
    hard = state.unfactored[-1]
    return _plan(state, base, choose_method(hard, method), arithmetic, recycle, exponent_window)


def factor(
    N: int,
    *,
    method: str | None = None,
    base: int | None = None,
    arithmetic: str | None = None,
    recycle: bool = True,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> FactorResult:
    """Factor N into primes with Shor's algorithm.

    Args:
        method: ``order`` finds an order, and works for any N. ``short`` finds a short logarithm,
            with a smaller circuit, if N is the product of two primes of about equal length. By
            default that is used where N is too large for order finding.
        base: For the first attempt. Other bases are drawn at random.
        arithmetic, recycle: As for ``find_order``.
        backend, shots, seed: As for ``run``. The seed also draws the bases.

    Raises:
        LimitError: N is too large to run. The message has its resource counts.
        RunError: Too many attempts failed: 3 in a row on a real device or by ``short``, or 20.
    """
    state, base = _start(N, base)
    rng, failures = _generator(seed), 0
    if not state.unfactored:  # No circuit will run, but a wrong option is still wrong.
        check_name(as_profile(backend).backend)
        choose_method(1, method)
        checks.choice(arithmetic or "compact", "arithmetic", MAX_BITS)
        checks.integer(1 if shots is None else shots, "shots", 1)
    while state.unfactored:
        own = choose_method(hard := state.unfactored[-1], method)
        (require_runnable if own == "order" else require_short)(hard, recycle)
        # Each failure allows for primes that lie further apart, while a simulator can hold that.
        slack = max(0, min(failures, (short.MAX_RUN_BITS - hard.bit_length()) // 2))
        chosen = arithmetic or choose_arithmetic(hard, backend)
        with progress("Planning"):
            plan = _plan(state, base or _draw(hard, rng), own, chosen, recycle, slack=slack)
        before, base = state.unfactored, None
        state = run(plan, backend, shots=shots, seed=rng.getrandbits(63))
        failures = failures + 1 if state.unfactored == before else 0
        if failures >= (_MOST_COSTLY if state.job_id or own == "short" else _MOST_ATTEMPTS):
            raise RunError(
                f"{failures} attempts in a row did not split {hard}; the last: "
                f"{state.attempts[-1].note}. Use more shots or less noise"
                + (f", or method='order' up to {MAX_RUN_BITS} bits." if own == "short" else ".")
            )
    return state
