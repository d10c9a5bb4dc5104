"""Every loop beside its control: the same call with the quantum step left out.

Where the control does as well, the classical half of the call has done the job alone.
"""

import contextlib
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import scipy.linalg

import qalgos
from benchmarks import amplitudes, equations
from benchmarks.backends import RandomBits, make_free_device
from benchmarks.measure import distance, map_on_all_cores, table
from benchmarks.trials import draw_matrix_and_side
from qalgos.algorithms.counting import deepening
from qalgos.algorithms.linear import assembly
from qalgos.host.progress import silence

CASES = 10


@contextlib.contextmanager
def leave_out_the_inversion():
    """Every circuit of a linear solve inverts the identity in place of its matrix."""
    build_solver = assembly.build_solver

    def build_identity_solver(problem):
        # The bounds of the true matrix stay, so the classical half works as it did.
        true = build_solver(replace(problem, options=replace(problem.options, equilibrate=False)))
        identity = np.eye(problem.A.shape[0]) * true.route.floor
        solver = build_solver(replace(problem, A=identity))
        return replace(solver, route=replace(true.route, constant=solver.route.constant))

    with mock.patch.object(assembly, "build_solver", build_identity_solver):
        yield


def leave_out_the_grover_steps():
    return mock.patch.object(deepening, "_DEVICE_DEPTHS", (0,))


def refine(case):
    A, b = draw_matrix_and_side(np.random.default_rng(case), 4)
    result = qalgos.solve(A, b, tol=1e-3, backend=make_free_device(case, seeds=1), seed=case)
    return result.rounds, distance(result.x, np.linalg.solve(A, b)), not result.control.helped


def swing(case):
    problem = equations.pendulum, (0, 2.37), [np.pi / 2, 0]
    result = qalgos.solve_ivp(*problem, backend=make_free_device(case), seed=case)
    return result.runs, equations.error(result, *problem), not result.control.helped


def restart(case):
    A, y0 = np.array([[0, 1], [-1, 0]]), np.random.default_rng(case).normal(size=2)
    result = qalgos.solve_ode(A, (0, 12), y0, backend=make_free_device(case), seed=case)
    truth = np.transpose([scipy.linalg.expm(A * t) @ y0 for t in result.t])
    return result.resources.runs, distance(result.y, truth), bool(result.miss)


def count(case):
    marked, truth = amplitudes.draw_list(np.random.default_rng(case))
    result = qalgos.count(marked, num_qubits=4, backend=make_free_device(case), seed=case)
    return 1, abs(result.count - truth), bool(result.miss)


def estimate_amplitude(case):
    circuit, good, truth = amplitudes.draw_circuit(np.random.default_rng(case))
    result = qalgos.estimate_amplitude(circuit, good, backend=make_free_device(case), seed=case)
    return 1, abs(result.probability - truth), bool(result.miss)


ON_DEVICES = {
    "Refinement of 2 to 4 unknowns to 1e-3": (refine, leave_out_the_inversion, CASES),
    "A pendulum's swing by `solve_ivp`": (swing, leave_out_the_inversion, 3),
    "An oscillator with restarts": (restart, leave_out_the_inversion, 3),
    "A count of 16 states": (count, leave_out_the_grover_steps, CASES),
    "An amplitude": (estimate_amplitude, leave_out_the_grover_steps, CASES),
}


def try_case(name, case, control):
    """The runs, the error, and whether the result says that something is amiss."""
    job, leave_out, _ = ON_DEVICES[name]
    with silence(), leave_out() if control else contextlib.nullcontext():
        try:
            return job(case)
        except qalgos.RunError:
            return np.nan, np.nan, True


def compare_on_devices():
    for name, (*_, cases) in ON_DEVICES.items():
        for control in (False, True):
            scores = map_on_all_cores(try_case, [name] * cases, range(cases), [control] * cases)
            runs, errors, doubts = np.array(scores, float).T
            label = "without its quantum step" if control else name
            yield label, cases, np.nanmedian(runs), np.nanmedian(errors), int(doubts.sum())


def compare_factoring(rng, case):
    """Keys of 16 bits that are split, where random bits stand in for the circuit's outcomes."""
    n = qalgos.rsa.generate_keys(16, seed=case).public.n

    def splits(backend):
        plan = qalgos.plan_factor(n, seed=case)
        return not qalgos.run(replace(plan, echo=False), backend, shots=8, seed=case).unfactored

    return splits(None), splits(RandomBits(seed=case))


def compare_search(rng, case):
    """The oracle calls that find one input of 256, where plain sampling needs 256 on average."""
    return qalgos.search([int(rng.integers(256))], num_qubits=8, seed=case).oracle_calls, 256


def count_gates_for_a_sample(result):
    return result.resources.two_qubit_gates / result.success_probability


def compare_norm_search(rng, case):
    A, b = draw_matrix_and_side(rng, 4)
    plain = qalgos.run(qalgos.plan_solve(A, b, method="encoded"))
    return map(count_gates_for_a_sample, (qalgos.solve(A, b, method="encoded"), plain))


def compare_amplification(rng, case):
    A, b = draw_matrix_and_side(rng, 4)
    return (qalgos.solve(A, b, amplify=amplify).success_probability for amplify in (True, 0))


WITHOUT_NOISE = {
    "`factor`: share of 16-bit keys split by 8 shots; or by random bits": compare_factoring,
    "`search`: oracle calls for one input of 256; or by plain sampling": compare_search,
    "The norm search: CX for each successful shot; or with no search": compare_norm_search,
    "`amplify=True`: success probability; or with no amplification": compare_amplification,
}


def compare_without_noise():
    for name, compare in WITHOUT_NOISE.items():
        pairs = [tuple(compare(np.random.default_rng(case), case)) for case in range(CASES)]
        yield name, *np.mean(pairs, axis=0)


def main():
    warnings.simplefilter("ignore", qalgos.QalgosWarning)
    header = ["Call", "Cases", "Runs", "Error", "Warn, or say that the circuit did not help"]
    table("Controls on the free devices", header, compare_on_devices())
    table("Controls without noise", ["Loop", "As it is", "Control"], compare_without_noise())
