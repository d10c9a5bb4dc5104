"""Our fake devices beside counts from real ones, on the same kind of circuit.

Alejandro Montanez ran QAOA on ibm_boston and ibm_fez, and published the counts under the MIT
licence in github.com/alejomonbar/LR-QAOA-QPU-Benchmarking at f8ce989. ``REAL`` holds the medians of
the two figures below, over the copies that ran side by side. Here, circuits for the same graphs run
on random lines of qubits of the fake devices. Like the real runs, they suppress no errors.

A measured distribution is written as u + f·(P − u) + r, where P is the ideal one, u is uniform and
r is orthogonal to P − u. Then f is the *signal kept*, and ‖r‖/‖P − u‖ is the *distortion*.
"""

import math

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector
from scipy.spatial.distance import squareform

from benchmarks.measure import map_on_all_cores, table
from qalgos.backends.devices.target import build_working_target
from qalgos.backends.simulators.aer import AerRunner
from qalgos.backends.simulators.noisy import NoisyRunner, load_fake_backend

REAL = {  # (device, qubits, layers): signal kept, and distortion.
    ("boston", 5, 3): (0.86, 0.28),
    ("boston", 5, 7): (0.78, 0.34),
    ("boston", 7, 5): (0.57, 0.17),
    ("fez", 5, 3): (0.61, 0.19),
    ("fez", 5, 7): (0.45, 0.19),
    ("fez", 5, 15): (0.23, 0.16),
}
LEVELS, COPIES, SHOTS = (0, 1, 2), 20, 1000
RAMP = 0.63  # The largest angle of a layer, as in the published runs.
WEIGHTS = {  # The edges of the two published graphs, row by row above the diagonal.
    5: "0.1 1 0.05 0.05 1 0.1 1 0.1 1 0.05",
    7: "0.05 0.25 0.05 0.1 0.25 0.25 0.05 1 1 0.1 0.1 1 0.25 0.05 0.25 0.1 0.1 0.1 1 1 0.1",
}


def build_qaoa(weights, layers):
    """On a complete graph. A network of swaps brings each pair together on a line, for three CX."""
    count = len(weights)
    circuit, nodes = QuantumCircuit(count), list(range(count))
    circuit.h(range(count))
    for layer in range(layers):
        gamma, beta = (layer + 1) * RAMP / layers, (layers - layer) * RAMP / layers
        for sweep in range(count):
            for k in range(sweep % 2, count - 1, 2):
                circuit.cx(k, k + 1)
                circuit.rz(2 * gamma * weights[nodes[k], nodes[k + 1]], k + 1)
                circuit.cx(k + 1, k)
                circuit.cx(k, k + 1)
                nodes[k], nodes[k + 1] = nodes[k + 1], nodes[k]
        circuit.rx(-2 * beta, range(count))
    return circuit


def compare(frequencies, ideal, shots):
    """The signal kept, and the distortion beyond what shot noise explains."""
    signal, seen = ideal - 1 / len(ideal), frequencies - 1 / len(ideal)
    kept = seen @ signal / (signal @ signal)
    rest = np.sum((seen - kept * signal) ** 2) - (1 - frequencies @ frequencies) / shots
    return kept, np.sqrt(max(rest, 0) / (signal @ signal))


def draw_line(coupling, count, rng):
    """Working qubits, each of which is next to the one before."""
    while True:
        line = [int(rng.choice(coupling.physical_qubits))]
        while len(line) < count and (free := set(coupling.neighbors(line[-1])) - set(line)):
            line.append(int(rng.choice(sorted(free))))
        if len(line) == count:
            return line


def simulate(case, copies=COPIES):
    """For each level of unreported noise, the median signal kept and the median distortion."""
    name, count, layers = case
    device, rng, scores = load_fake_backend(f"fake_{name}"), np.random.default_rng(layers), []
    target = build_working_target(device)
    circuit = build_qaoa(squareform(np.array(WEIGHTS[count].split(), float)), layers)
    for copy in range(copies):
        compiled = transpile(
            circuit.measure_all(inplace=False),
            target=target,
            initial_layout=draw_line(target.build_coupling_map(), count, rng),
            optimization_level=1,
            seed_transpiler=1,
        )
        for level in LEVELS:
            runner = NoisyRunner(device, AerRunner(), unreported_noise=level)
            (outcome,) = runner.sample([compiled], SHOTS, copy)
            frequencies = np.bincount(outcome.values, outcome.probabilities, 2**count)
            scores.append(compare(frequencies, Statevector(circuit).probabilities(), SHOTS))
    return np.median(np.reshape(scores, (copies, len(LEVELS), 2)), axis=0)


def main():
    simulated = np.round(map_on_all_cores(simulate, REAL), 2)
    header = ["Device", "Qubits", "CX", "Real", *(f"Level {level}" for level in LEVELS)]
    for column, title in enumerate(("Signal kept", "Distortion")):
        rows = (
            (name.title(), count, 3 * layers * math.comb(count, 2), real[column], *ours[:, column])
            for ((name, count, layers), real), ours in zip(REAL.items(), simulated, strict=True)
        )
        table(title, header, rows)
