"""Discrete logarithms, short-exponent factoring, signed order finding and physical costs."""

import json
import math
import random

import pytest
from sympy import n_order, primerange

import qalgos
from qalgos import InputError, RunError, rsa
from qalgos.algorithms.shor import short
from qalgos.backends.outcomes import from_counts
from qalgos.numerics.surface import estimate_physical_cost
from qalgos.runs import Execution

SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    "p", [p if p < 12 else pytest.param(p, marks=SLOW) for p in primerange(60)]
)
def test_every_logarithm(p):
    for g in random.Random(p).sample(range(1, p), min(3, p - 1)):
        powers = [pow(g, d, p) for d in range(p)]
        for y in range(p):
            if y in powers:
                assert qalgos.discrete_log(g, y, p, seed=y).log == powers.index(y)
            else:
                with pytest.raises(InputError, match="not a power"):
                    qalgos.discrete_log(g, y, p)


def test_a_larger_prime_and_the_command(cli):
    result = qalgos.discrete_log(17, pow(17, 12345, 65521), 65521, seed=1)
    assert result.log == 12345
    assert json.loads(cli("log", "2", "9", "11", "--json", "--plot", "p.png").stdout)["log"] == 6
    with pytest.raises(InputError, match="prime"):
        qalgos.discrete_log(2, 4, 15)


@pytest.mark.parametrize(("bits", "arithmetic"), [(16, "measured"), (21, None), (28, None)])
def test_short_factoring(bits, arithmetic):
    n = rsa.generate_keys(bits, seed=bits).public.n
    method = None if bits > 26 else "short"
    result = qalgos.factor(n, method=method, arithmetic=arithmetic, seed=1)
    assert math.prod(result.factors) == n and "short logarithm" in result.attempts[-1].note
    assert len({p.bit_length() for p in result.factors}) == 1


@pytest.mark.integration
def test_it_says_what_it_assumes():
    with pytest.raises(RunError, match="two primes of about equal length"):
        qalgos.factor(5 * 13001, method="short", seed=1)


@pytest.mark.parametrize("keys", [4, pytest.param(100, marks=SLOW)])
def test_uniform_outcomes_factor_nothing(keys):
    rng, clocks, solved = random.Random(1), short.choose_clocks(40), 0
    for seed in range(keys):
        n = rsa.generate_keys(40, seed=seed).public.n
        noise = {rng.getrandbits(clocks.bits + 2 * clocks.extra): 1 for _ in range(clocks.shots)}
        run = Execution("noise", (), (from_counts(noise),), clocks.shots)
        solved += not short.ShortDecoder(n, n, 2, *clocks).decode(run).unfactored
    assert solved <= keys // 100


@pytest.mark.parametrize("N", [9, 21, 33, 35])
def test_a_short_clock_finds_every_order(N):
    for a in (a for a in range(1, N) if math.gcd(a, N) == 1):
        assert qalgos.find_order(a, N, arithmetic="signed", backend="sparse").order == n_order(a, N)


@pytest.mark.integration
@pytest.mark.parametrize(("a", "N", "order"), [(2, 21, 6), (2, 33, 10)])
def test_above_a_devices_noise(a, N, order):
    result = qalgos.find_order(a, N, backend="fake_boston", shots=4000, seed=1)
    assert (result.order, result.arithmetic) == (order, "signed") and result.p_value < 1e-6
    assert result.resources.two_qubit_gates <= 650


def test_rsa_2048():
    cost = qalgos.factor_resources(2048, method="short", arithmetic="measured")
    assert cost.toffolis <= 2.1e9 and "gate errors" in cost.summary()["assuming"]
    better = qalgos.factor_resources(2048, method="short", arithmetic="measured", gate_error=1e-4)
    assert better.distance < cost.distance and better.physical_qubits < cost.physical_qubits
    assert len(qalgos.plots.plot(cost).axes) == 3


def test_the_model_gives_gidney_and_ekeras_figures():
    qubits, _, hours = estimate_physical_cost(6189, 2.62e9, 1e-3, 1e-6)
    assert (qubits, hours) == pytest.approx((20e6, 8), rel=0.15)
