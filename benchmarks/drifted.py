"""A device that differs from its calibration, for testing error bars."""

import copy
from types import SimpleNamespace

import numpy as np
from qiskit.circuit.library import RZZGate
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import InstructionProperties

from qalgos.backends.devices.mitigation import get_misreads
from qalgos.backends.devices.target import build_working_target
from qalgos.backends.lowering import drop_idle, split_measurements
from qalgos.backends.outcomes import draw_shots, from_probabilities
from qalgos.backends.simulators.noise import Noise, list_channels
from qalgos.backends.simulators.noisy import load_fake_backend
from qalgos.numerics.channels import simulate_channels, to_transfer_matrix


class Drifted(BackendV2):
    """Reports a snapshot's figures. Each true error rate is 0.5 to 2 times the reported one, and
    each coupler adds a coherent ZZ rotation of up to ``angle``, which nothing twirls."""

    max_circuits = None

    def __init__(self, name, seed, angle=0.02):
        super().__init__(name=f"drifted_{name}")
        self.snapshot, rng = load_fake_backend(name), np.random.default_rng(seed)
        self.properties = self.snapshot.properties

        def factor():
            return 2 ** rng.uniform(-1, 1)

        self.truth = truth = copy.deepcopy(build_working_target(self.snapshot))
        for gate in ("cz", "sx", "x"):
            for qubits, known in list(truth[gate].items()):
                wrong = InstructionProperties(known.duration, min(known.error * factor(), 0.5))
                truth.update_instruction_properties(gate, qubits, wrong)
        lives = truth.qubit_properties
        for life in lives:
            life.t1, life.t2 = life.t1 / factor(), life.t2 / factor()
        truth.qubit_properties = lives
        reported = get_misreads(self.snapshot, range(truth.num_qubits))
        self.misreads = [tuple(min(e * factor(), 0.5) for e in pair) for pair in reported]
        self.angles = {frozenset(pair): angle * rng.uniform(0.5, 1) for pair in truth["cz"]}

    @property
    def target(self):
        return self.snapshot.target

    @classmethod
    def _default_options(cls):
        return Options(seed_simulator=None)

    def run(self, circuit, shots, seed_simulator=None):
        small, physical = drop_idle(circuit, keep_barriers=True)
        noise = Noise(self.truth, physical, tuple(self.misreads[q] for q in physical))
        cz = to_transfer_matrix(np.diag([1, 1, 1, -1]))

        def coherent():
            for matrix, qubits in list_channels(small, noise, twirled=False):
                yield matrix, qubits
                if matrix.shape == cz.shape and np.allclose(matrix, cz):
                    angle = self.angles[frozenset(physical[q] for q in qubits)]
                    yield to_transfer_matrix(RZZGate(angle).to_matrix()), qubits

        measured = split_measurements(small)[1]
        read = {qubit: noise.misreads[qubit] for qubit in measured.values()}
        exact = from_probabilities(simulate_channels(coherent(), small.num_qubits, read), measured)
        counts = {f"{y:b}": n for y, n in draw_shots(exact, shots, seed_simulator).counts.items()}
        return SimpleNamespace(result=lambda: SimpleNamespace(get_counts=lambda: counts))
