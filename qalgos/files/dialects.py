"""The gates that Braket, pytket, Cirq and PennyLane use in OpenQASM without defining them.

Each has its toolkit's matrix, with the global phase, which a ``ctrl @`` would bring to light.
"""

from collections.abc import Callable
from functools import partial
from math import pi

from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Barrier, Gate, Instruction
from qiskit.circuit import library as lib

LIBRARIES = ("qelib1.inc", "stdgates.inc", "hqslib1.inc", "hqslib1_dev.inc")


def _join(name: str, *steps: tuple[Gate, *tuple[int, ...]]) -> Gate:
    """A gate on two qubits, from gates and the qubits that each acts on."""
    circuit = QuantumCircuit(2, name=name)
    for gate, *qubits in steps:
        circuit.append(gate, qubits)
    return circuit.to_gate()


def _shift_state(bits: str, angle: float) -> Gate:
    """A phase on one basis state, whose first bit is the first qubit."""
    flips = [(lib.XGate(), k) for k, bit in enumerate(bits) if bit == "0"]
    return _join(f"cphaseshift{bits}", *flips, (lib.CPhaseGate(angle), 0, 1), *flips)


def _build_pswap(angle: float) -> Gate:
    shifts = [(_shift_state(bits, angle), 0, 1) for bits in ("01", "10")]
    return _join("pswap", (lib.SwapGate(), 0, 1), *shifts)


def _build_ms(first: float, second: float, angle: float = pi / 2) -> Gate:
    """The Mølmer–Sørensen gate: an XX rotation with each axis turned about Z."""
    before, after = ([(lib.RZGate(s * first), 0), (lib.RZGate(s * second), 1)] for s in (-1, 1))
    return _join("molmer_sorensen", *before, (lib.RXXGate(angle), 0, 1), *after)


def _build_rxxyyzz(x: float, y: float, z: float) -> Gate:
    return _join("rxxyyzz", *((g, 0, 1) for g in (lib.RXXGate(x), lib.RYYGate(y), lib.RZZGate(z))))


# By name: the numbers of parameters and of qubits, and what builds the gate from the parameters.
GATES: dict[str, tuple[int, int, Callable[..., Instruction]]] = {
    **{
        name: (len(gate.params), gate.num_qubits, gate.base_class)
        for name, gate in lib.get_standard_gate_name_mapping().items()
        if isinstance(gate, Gate) and gate.num_qubits
    },
    **{
        gate.name: (gate.num_params, gate.num_qubits, gate.constructor)
        for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    },
    # Braket
    "cphaseshift00": (1, 2, lambda angle: _shift_state("00", angle)),
    "cphaseshift01": (1, 2, lambda angle: _shift_state("01", angle)),
    "cphaseshift10": (1, 2, lambda angle: _shift_state("10", angle)),
    "gpi": (1, 1, lambda axis: lib.UGate(pi, axis, pi - axis)),
    "gpi2": (1, 1, lambda axis: lib.RGate(pi / 2, axis)),
    "ms": (3, 2, _build_ms),
    "pswap": (1, 2, _build_pswap),
    "xy": (1, 2, lambda angle: lib.XXPlusYYGate(-angle)),
    # pytket's hqslib1
    "Rxxyyzz": (3, 2, _build_rxxyyzz),
    "ZZ": (0, 2, lambda: lib.RZZGate(pi / 2)),
    # Hints to Quantinuum's scheduler, which change no state.
    "sleep": (1, 1, lambda _: lib.IGate()),
    **{f"{w}{n}": (0, n, partial(Barrier, n)) for w in ("order", "group") for n in range(2, 21)},
}
_SYNONYMS = {
    **{"i": "id", "si": "sdg", "ti": "tdg", "v": "sx", "vi": "sxdg", "cv": "csx", "prx": "r"},
    **{"cnot": "cx", "ccnot": "ccx", "phaseshift": "p", "cphaseshift": "cp"},
    **{"xx": "rxx", "yy": "ryy", "zz": "rzz", "U1q": "r", "Rz": "rz", "RZZ": "rzz"},
    **{"CX": "cx", "phase": "p", "cphase": "cp"},
}
GATES |= {name: GATES[same] for name, same in _SYNONYMS.items()}
