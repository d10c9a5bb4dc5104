"""``find_period``, ``find_xor_period`` (Simon's problem) and their plans."""

from qiskit import ClassicalRegister

from qalgos.algorithms.periods.decoding import PeriodDecoder, PeriodResult, XorDecoder
from qalgos.algorithms.periods.inputs import Function, build_query
from qalgos.circuits.marks import mark
from qalgos.circuits.phase.fourier import measure_inverse_qft
from qalgos.host.progress import progress
from qalgos.runs import BackendLike, Plan, run


@progress("Planning")
def plan_period(f: Function, *, num_qubits: int | None = None) -> Plan[PeriodResult]:
    """The circuits of ``find_period``, unrun."""
    circuit, table = build_query(f, num_qubits, "period")
    n, circuits = circuit.num_clbits, [circuit]
    if table is None:
        circuits.append(pairs := circuit.copy("pairs"))
        pairs.add_register(ClassicalRegister(pairs.num_qubits - n, "values"))
        pairs.measure(pairs.qubits, pairs.clbits)
    measure_inverse_qft(circuit, range(n), "full")
    return Plan(tuple(circuits), PeriodDecoder(n, table))


def find_period(
    f: Function,
    *,
    num_qubits: int | None = None,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> PeriodResult:
    """Find the smallest p with f(x + p) = f(x) for x below 2^num_qubits.

    Periods up to 2^(num_qubits/2) are found reliably, whether or not they divide 2^num_qubits;
    longer ones often, if they repeat at least twice.

    Args:
        f: A function, a table of its values, or a circuit that maps |x>|0> to |x>|f(x)>.
        num_qubits: Bits of x. A table's length tells it.
        backend, shots, seed: As for ``run``.
    """
    return run(plan_period(f, num_qubits=num_qubits), backend, shots=shots, seed=seed)


@progress("Planning")
def plan_xor_period(f: Function, *, num_qubits: int | None = None) -> Plan[PeriodResult]:
    """The circuit of ``find_xor_period``, unrun."""
    circuit, table = build_query(f, num_qubits, "xor_period")
    inputs = range(circuit.num_clbits)
    circuit.h(inputs)
    mark(
        circuit,
        "Interfere",
        "Hadamards leave only values that share an even number of 1s with the period.",
    )
    circuit.measure(inputs, inputs)
    return Plan((circuit,), XorDecoder(len(inputs), table))


def find_xor_period(
    f: Function,
    *,
    num_qubits: int | None = None,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> PeriodResult:
    """Find the smallest s > 0 with f(x ⊕ s) = f(x). The arguments are those of ``find_period``."""
    return run(plan_xor_period(f, num_qubits=num_qubits), backend, shots=shots, seed=seed)
