import json

import pytest
import sympy
from qiskit.primitives import BaseSamplerV2

import qalgos
from qalgos import InputError, LimitError, QalgosWarning, RunError, rsa
from tests.helpers import mark_slow


@pytest.mark.parametrize("start", mark_slow(range(2, 301, 50), range(102, 301)))
def test_every_small_number(start):
    for N in range(start, min(start + 50, 301)):
        result = qalgos.factor(N, seed=N)
        assert result.factors == sympy.factorint(N, multiple=True)
        assert result.prime == sympy.isprime(N)


@pytest.mark.parametrize("N", [3233, 64507, 1022117, 3 * 5 * 7 * 11 * 13, 4 * 35**2])
def test_larger_numbers(N):
    result = qalgos.factor(N, seed=1)
    assert result.factors == sympy.factorint(N, multiple=True)
    for attempt in result.attempts:
        assert attempt.classical or attempt.order in (
            None,
            sympy.n_order(attempt.base, attempt.number),
        )


@pytest.mark.parametrize(
    ("a", "N"), [(4, 15), (13, 15), (1, 15), (-1, 9), (17, 15), (3, 16), (4, 821), (2, 3233)]
)
@pytest.mark.parametrize("backend", [None, "sparse"])
def test_orders(a, N, backend):
    assert qalgos.find_order(a, N, backend=backend, seed=1).order == sympy.n_order(a % N, N)


@pytest.mark.integration
def test_single_shots_mostly_suffice():
    plan, found = qalgos.plan_order(2, 143), 0
    for seed in range(30):
        try:
            found += qalgos.run(plan, shots=1, seed=seed).order == 60
        except RunError:
            continue
    assert found >= 22


def test_attempts_tell_the_story():
    even, unlucky, last = qalgos.factor(30, base=14, seed=1).attempts
    assert even.classical and even.factors == (2, 15)
    assert (unlucky.classical, unlucky.order, unlucky.factors, unlucky.outcomes) == (
        False,
        2,
        (),
        (0, 128),
    )
    assert last.factors == (3, 5)
    for N, base in ((15, 6), (243, None), (2**89 - 1, None)):
        result = qalgos.factor(N, base=base)
        assert all(attempt.classical for attempt in result.attempts) and result.circuit is None


def test_the_answer_comes_from_the_outcomes():
    class Stuck(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            return qalgos.SparseSampler().run([c.copy_empty_like() for c in pubs], shots=shots)

    with pytest.raises(RunError, match="did not split"):
        qalgos.factor(15, backend=Stuck(), seed=1)


@pytest.mark.integration
def test_fifteen_on_a_device():
    result = qalgos.find_order(2, 15, backend="fake_fez", seed=1)
    assert (result.order, result.bits, result.uniform_share) == (4, 8, 4 / 256)
    assert result.resources.two_qubit_gates <= 65
    (counts,) = result.counts
    assert result.peak_share == sum(counts[y] for y in (0, 64, 128, 192)) / sum(counts.values())
    assert result.peak_share >= 0.5 and result.total_shots == 1024
    with pytest.warns(QalgosWarning, match="static form"):
        assert qalgos.factor(15, base=2, backend="fake_miami", shots=50, seed=1).factors == [3, 5]


@pytest.mark.parametrize("N", [1, -15, 15.0, "15", True])
def test_bad_numbers(N):
    with pytest.raises(InputError, match="N must be"):
        qalgos.factor(N)


def test_bad_bases_and_limits(cli):
    with pytest.raises(InputError, match="shares the factor 3"):
        qalgos.find_order(6, 15)
    with pytest.raises(LimitError, match=r"qubits and .* Toffoli"):
        qalgos.factor((2**61 - 1) * (2**89 - 1))
    assert (
        json.loads(cli("factor", "--bits", 2048, "--dry-run", "--json").stdout)["toffolis"] < 2e10
    )
    assert "97 is prime" in cli("factor", 97).stdout


def test_textbook_rsa():
    public, private = rsa.generate_keys(p=61, q=53, e=17)
    assert (private.d, rsa.encrypt(65, public), rsa.decrypt(2790, private)) == (2753, 2790, 65)
    for options in ({"p": 61, "q": 53, "e": 15}, {"e": 4}):
        with pytest.raises(InputError, match="no inverse"):
            rsa.generate_keys(**options)
    with pytest.raises(InputError, match="0 to 3232"):
        rsa.encrypt(3233, public)


@pytest.mark.parametrize("bits", [4, 5, 6, 8, 9, 33, 256])
def test_round_trips(bits):
    public, private = rsa.generate_keys(bits, seed=bits)
    assert public.n.bit_length() == bits
    for message in ("", "\0Grüße, 量子 ⚛", 0, public.n - 2):
        assert rsa.decrypt(rsa.encrypt(message, public), private) == message


@pytest.mark.parametrize("method", ["factor", "order"])
@pytest.mark.parametrize("message", ["Shor = jazz ⚛", "=", 65])  # "=" is 61, a factor of n.
def test_both_attacks(method, message):
    result = rsa.crack(rsa.encrypt(message, (3233, 17)), (3233, 17), method=method, seed=1)
    assert result.message == message
    assert result.factors == ([53, 61] if method == "factor" else None)


@pytest.mark.parametrize("message", ["Hi [b]", "A", "42"])
def test_rsa_commands(cli, message):
    keys = json.loads(cli("rsa", "keygen", "--bits", 9, "--seed", 1, "--json").stdout)
    public = "--n", keys["n"], "--e", keys["e"]
    secret = cli("rsa", "encrypt", message, *public).stdout.strip()
    assert (
        cli("rsa", "decrypt", secret, "--n", keys["n"], "--d", keys["d"]).stdout.strip() == message
    )
    assert message in cli("rsa", "crack", secret, *public, "--seed", 1).stdout


@pytest.mark.parametrize(("a", "N"), [(7, 15), (2, 21)])
def test_the_theory_curve_is_the_exact_distribution(a, N):
    exact = qalgos.find_order(a, N, backend="aer").distribution
    figure = qalgos.plots.plot(qalgos.find_order(a, N, shots=1000, seed=1))
    outcomes, theory = figure.axes[0].lines[0].get_data()
    size = 2 ** qalgos.plan_order(a, N).circuits[0].num_clbits
    assert theory == pytest.approx([exact.get(y % size, 0) for y in outcomes], abs=1e-9)
