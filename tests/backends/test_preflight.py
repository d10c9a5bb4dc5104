"""What IBM cannot run is refused before any job."""

import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr

import qalgos
from qalgos import InputError


def build(case):
    bits = ClassicalRegister(33 if case == "wide" else 2, "c")
    circuit = QuantumCircuit(QuantumRegister(2), bits)
    circuit.h(0)
    circuit.measure(0, 0)
    condition = (bits, 1)
    match case:
        case "logic":
            condition = expr.logic_or(bits[0], expr.greater(expr.bit_and(bits, 2), 1))
        case "arithmetic":
            condition = expr.logic_not(expr.equal(expr.add(bits, 1), 2))
        case "store":
            circuit.store(bits[1], bits[0])
        case "variable":
            condition = circuit.add_var("flag", expr.lift(bits[0]))
        case "empty":
            circuit.add_register(ClassicalRegister(0, "nothing"))
        case "for":
            with circuit.for_loop(range(2)):
                circuit.x(1)
    with circuit.if_test(condition):
        circuit.x(1)
        if case == "reset":
            circuit.reset(0)
        if case == "nested":
            with circuit.if_test((bits[1], 1)):
                circuit.x(0)
    circuit.measure(1, 1)
    return qalgos.plan_circuit(circuit)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("arithmetic", "no arithmetic"),
        ("store", "`store`"),
        ("variable", "classical variable"),
        ("empty", "empty register 'nothing'"),
        ("for", "for_loop"),
        ("reset", "reset"),
        ("nested", "unnested"),
        ("wide", "32 bits"),
    ],
)
def test_unsupported_features_are_refused(ibm, case, message):
    with pytest.raises(InputError, match=message):
        qalgos.submit(build(case), "ibm_fez", shots=16)
    assert not ibm.jobs


def test_logic_and_comparisons_are_posted(ibm):
    assert set(qalgos.run(build("logic"), "ibm_fez", shots=64).counts[0]) == {0, 3}
