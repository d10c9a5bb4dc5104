"""The circuits that give the whole state exp(−iHt)·state, with its phase."""

import math

import numpy as np
from qiskit import QuantumCircuit

from qalgos.algorithms.evolution.decoding import EvolutionResult, StatesDecoder
from qalgos.algorithms.evolution.inputs import Evolution
from qalgos.algorithms.evolution.observables import SHOTS
from qalgos.algorithms.linear import Wanted, build_readout_circuits, join_circuits
from qalgos.circuits.gates import Block, make_circuit
from qalgos.circuits.gates.controlling import append_controlled
from qalgos.circuits.marks import mark
from qalgos.circuits.phase.simulation import Hamiltonian, build_evolution
from qalgos.circuits.transforms.base import Switchable
from qalgos.circuits.transforms.inputs import read_right_side
from qalgos.runs import Accuracy, Plan


class _TrotterSteps(Switchable):
    def __init__(self, H: Hamiltonian, time: float, steps: int) -> None:
        self.width, self._steps = H.width, build_evolution(H, time, steps)

    def circuit(self, reference: bool = False) -> QuantumCircuit:
        circuit = make_circuit("evolve", system=self.width, reference=reference)
        controls = {self.width: 1} if reference else {}
        append_controlled(circuit, Block(self._steps, "trotter"), range(self.width), controls)
        mark(
            circuit, "Evolve", "Trotter steps apply the terms of H in turn, each for a short time."
        )
        return circuit


def plan_states(problem: Evolution, tol: float, asked: bool, exact: bool) -> Plan[EvolutionResult]:
    """The steps keep the error of each state within ``tol``, by a rigorous bound.

    Args:
        exact: The run will read amplitudes, so it needs no circuit for the signs and phases.
    """
    H, times = problem.H, problem.times.tolist()
    steps = [H.count_steps(time, tol) for time in times]
    state = read_right_side(problem.state, (2**H.width, 2**H.width))
    wanted = Wanted(None if exact else range(H.size), real=False)
    order = np.argsort(-np.abs(times), kind="stable").tolist()  # The longest is the main one.
    groups = []
    for moment in order:
        evolution = _TrotterSteps(H, times[moment], steps[moment])
        group, readout, _ = build_readout_circuits(evolution, state, 1.0, wanted, 0.0)
        groups.append(group)
    circuits, places = join_circuits(groups, exact=1)
    bounds = np.array(list(map(H.bound_error, times, steps)))
    decoder = StatesDecoder(
        times=problem.times,
        size=H.size,
        readout=readout,
        places=tuple(places[k] for k in np.argsort(order)),
        steps=tuple(steps),
        bounds=bounds,
        tol=tol,
        asked=asked,
    )
    return Plan(
        circuits,
        decoder,
        shots=SHOTS,
        amplitudes=readout.span,
        exact_circuits=len(times),
        accuracy=Accuracy(float(bounds.max()), math.sqrt(H.size), tol),
    )
