import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

import qalgos
from qalgos import InputError


@pytest.mark.parametrize("n", [1, 4, 5])
def test_every_count_is_exact(n):
    order = np.random.default_rng(n).permutation(2**n)
    for marked in range(2**n + 1):
        result = qalgos.count(order[:marked], num_qubits=n)
        assert (result.count, result.interval) == (marked, (marked, marked))


def test_a_large_space():
    assert qalgos.count([3, 77, 1000], num_qubits=11, bits=4).count == 3


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("a & (b | ~c)", lambda a, b, c: a and (b or not c)),
        ("not a and b || !(c ^ a ^ b)", lambda a, b, c: (not a and b) or not (c ^ a ^ b)),
        ("x10 & ~x10 | x2 & x1", lambda a, b, c: a and b),
        ("(a | ~a) & true & (b | c | 0)", lambda a, b, c: b or c),
        ("a & ~b & (a|c) & (b^c) & ~(a&b) & 1", lambda a, b, c: a and not b and c),
    ],
)
def test_expressions(text, function):
    signs = [-1 if function(*reversed(bits)) else 1 for bits in itertools.product([0, 1], repeat=3)]
    grover = Operator(qalgos.grover_operator(text)).data[:8, :8]
    np.testing.assert_allclose(grover, (np.full((8, 8), 2 / 8) - np.eye(8)) * signs, atol=1e-9)
    assert qalgos.count(text).count == signs.count(-1)


@pytest.mark.parametrize("clauses", [0, 3, 9])
def test_cnf_file(cli, clauses):
    rng = np.random.default_rng(clauses)
    rows = rng.integers(1, 6, (clauses, 3)) * rng.choice([-1, 1], (clauses, 3))
    lines = [
        "c random",
        f"p cnf 5 {clauses}",
        *(" ".join(map(str, row)) + " 0" for row in rows),
        "%",
        "0",
    ]
    Path("f.cnf").write_text("\r\n".join(lines), encoding="utf-8-sig")
    truth = sum(
        all(any((x >> abs(k) - 1 & 1) == (k > 0) for k in row) for row in rows) for x in range(32)
    )
    assert (
        qalgos.count("f.cnf").count
        == json.loads(cli("count", "f.cnf", "--json").stdout)["count"]
        == truth
    )


@pytest.mark.parametrize(("phase", "marked"), [(0, 2), (np.pi, 6)])
def test_circuit_oracle_with_an_ancilla(phase, marked):
    oracle = QuantumCircuit(4, global_phase=phase)
    oracle.ccx(0, 1, 3)
    oracle.z(3)
    oracle.ccx(0, 1, 3)
    assert qalgos.count(oracle, num_qubits=3, method="iterative").count == marked


@pytest.mark.parametrize("shots", [3, 40])
@pytest.mark.integration
def test_intervals_hold_their_confidence(shots):
    plans = {
        m: qalgos.plan_count(range(m), num_qubits=5, bits=3, confidence=0.9)
        for m in range(0, 33, 3)
    }
    intervals = [
        (m, qalgos.run(plan, shots=shots, seed=s).interval)
        for m, plan in plans.items()
        for s in range(15)
    ]
    assert np.mean([low <= m <= high for m, (low, high) in intervals]) >= 0.9
    assert np.mean([high - low for _, (low, high) in intervals]) < 32 / np.sqrt(shots)


@pytest.mark.parametrize(
    ("oracle", "message"),
    [
        ("a & & b", "Column 5"),
        ("a & (b | c", "Column 5"),
        ("a + b", "Column 3"),
        ("a | f(b)", "Column 5"),
        ("__import__('os')", "Column 12"),
        ("p cnf 2 1\n1 3 0", "line 2"),
        ("p cnf 2 2\n1 2 0", "announces 2"),
        ("absent.cnf", "cannot be read"),
        ([], "num_qubits"),
        ([-1], "at least 0"),
        (QuantumCircuit(1, global_phase=1), "not a phase oracle"),
    ],
)
def test_bad_oracles(oracle, message):
    with pytest.raises(InputError, match=message):
        qalgos.count(oracle)


def test_a_result_that_is_noise_claims_nothing():
    with pytest.warns(qalgos.QalgosWarning, match="noise"):
        plan = qalgos.plan_count([1, 5], num_qubits=3)
        result = qalgos.run(plan, qalgos.Profile("fake_fez", seeds=1), shots=20, seed=1)
    assert result.interval == (0, 8)
