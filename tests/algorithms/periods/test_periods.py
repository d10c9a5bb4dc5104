import math

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qalgos
from qalgos import InputError
from qalgos.circuits.search.oracles import build_table_oracle


def test_period_two_on_three_qubits():
    result = qalgos.find_period([5, 7] * 4)
    assert result.period == 2 and result.distribution == pytest.approx({0: 0.5, 4: 0.5})


@pytest.mark.parametrize("period", [*range(1, 16), 37])
def test_every_period_on_eight_qubits(period):
    assert qalgos.find_period(lambda x: x % period, num_qubits=8).period == period
    assert (
        qalgos.find_period(lambda x: x % period == 0, num_qubits=8, shots=2000, seed=1).period
        == period
    )
    assert (
        qalgos.find_period(
            build_table_oracle(np.arange(256) % period), num_qubits=8, shots=500, seed=1
        ).period
        == period
    )


def test_floating_point_values():
    assert qalgos.find_period(lambda x: math.sin(2 * math.pi * x / 6), num_qubits=6).period == 6


@pytest.mark.parametrize("secret", [1, 6, 13, 31])
def test_simon(secret):
    def f(x):
        return min(x, x ^ secret)

    assert qalgos.find_xor_period(f, num_qubits=5).period == secret
    assert (
        qalgos.find_xor_period(
            build_table_oracle(np.array([*map(f, range(32))])), num_qubits=5, shots=40, seed=1
        ).period
        == secret
    )


def test_circuit_oracles_under_noise():
    oracle = QuantumCircuit(5)
    oracle.cx([0, 1], [3, 4])
    for find in (qalgos.find_period, qalgos.find_xor_period):
        assert find(oracle, num_qubits=3, backend="fake_fez", seed=1).period == 4


@pytest.mark.parametrize("find", [qalgos.find_period, qalgos.find_xor_period])
def test_no_period(find):
    for f in (lambda x: x, build_table_oracle(np.arange(16))):
        with pytest.raises(InputError, match="has no"):
            find(f, num_qubits=4)
    with pytest.raises(InputError, match="exactly 16"):
        find([1, 2, 3], num_qubits=4)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: 1e10 + x % 6 * 0.5,
        lambda x: np.float32(np.sin(2 * np.pi * x / 6)),
        lambda x: (x % 2, np.sin(2 * np.pi * x / 3)),
        lambda x: np.exp(1j * np.pi * x) * (1 + x % 3),
    ],
)
def test_round_off_neither_hides_nor_fakes_a_period(f):
    assert qalgos.find_period(f, num_qubits=6).period == 6
