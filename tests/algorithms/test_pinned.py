"""Gate counts and seeded answers of the linear pipeline, which no refactoring may make worse.

Other tests compare the answers with NumPy and SciPy. After a change that is meant to move them,
write the file anew with ``python -m tests.algorithms.test_pinned``.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import qalgos
from qalgos.backends.cost import bound_cost

PINS = Path(__file__).with_name("pinned.json")
RANDOM = np.random.default_rng(34)
GENERAL = RANDOM.normal(size=(3, 3)) + 3 * np.eye(3)
COMPLEX = RANDOM.normal(size=(2, 2, 2)) @ [1, 1j] + 3 * np.eye(2)
TALL = RANDOM.normal(size=(3, 2))
BANDS = qalgos.toeplitz(2, {-2: 0.2, -1: -0.5, 0: 2, 1: -0.5, 2: 0.2})
SPREAD = np.diag([1, -0.25])
ROTATION = [[0, 1], [-1, 0]]


def solve(*system, **options):
    return lambda: qalgos.loop_solve(*system, **{"tol": 0.1} | options)


def integrate(**options):
    return lambda: qalgos.loop_ode(ROTATION, (0, 1), [1, 0], steps=1, **{"tol": 0.1} | options)


CALLS = {
    "hhl": solve(GENERAL, [1, 2, 3]),
    "hhl, complex": solve(COMPLEX, [1, 1j], observable="X", readout="x"),
    "hhl, scaled": solve(GENERAL * [1, 100, 1e4], [1, 2, 3]),
    "hhl, least squares": solve(TALL, [1, 2, 3], rcond=1e-6),
    "hhl on the walk": solve(qalgos.structured("2 * I + X"), [1, 0], tol=0.3),
    "qsvt": solve(COMPLEX, [1, 0], method="qsvt"),
    "shifted": solve(BANDS, [1, 2, 3, 4], method="encoded", amplify=1),
    "kernel": solve(SPREAD, [1, 0], method="encoded", tol=0.4, norm=1, equilibrate=False),
    "kernel, searched": solve(GENERAL - 3 * np.eye(3), [1, 2, 3], method="encoded", tol=0.01),
    "fourier": solve(qalgos.poisson((7,)), np.arange(7.0), method="encoded"),
    "norm search": solve(SPREAD, [1, 1], method="encoded", equilibrate=False),
    "amplified": solve(np.diag([1, 0.2]), [1, 0.05], amplify=True, equilibrate=False),
    "refined": solve(GENERAL, [1, 2, 3], tol=1e-4, refine=True),
    "ode": integrate(observable="Z", readout="trajectory"),
    "ode, encoded": integrate(solver="encoded", method="euler"),
    "ode, qsvt": integrate(solver="qsvt", method="euler"),
    "ode, refined": integrate(tol=1e-3, refine=True),
    "poisson": lambda: qalgos.loop_pde("poisson", [1, 2, 4, 3], tol=0.1),
    "poisson, refined": lambda: qalgos.loop_pde("poisson", [1, 2, 4, 3], tol=1e-3, refine=True),
    "heat": lambda: qalgos.loop_pde("heat", [0, 1, 3, 1], t_eval=[0.01, 0.02], tol=0.1),
}


def list_answer(result):
    answer = next(getattr(result, field) for field in "xyu" if hasattr(result, field))
    return np.r_[answer.real.ravel(), answer.imag.ravel()].round(9).tolist()


def measure(name):
    # The sparse simulator draws its shots with NumPy, so no version of Aer changes them.
    result = qalgos.run(CALLS[name](), "sparse", shots=20_000, seed=1)
    exact = None if result.certified_error else list_answer(qalgos.run(CALLS[name]()))
    return {
        "gates": [bound_cost(circuit).two_qubit_gates for circuit in result.execution.circuits],
        "runs": result.resources.runs,
        "method": result.route.method,
        "exact": exact,
        "answer": list_answer(result),
        "uncertainty": result.uncertainty.ravel().round(9).tolist(),
    }


@pytest.mark.filterwarnings("ignore:.*(miss|reach) tol")
@pytest.mark.parametrize("name", CALLS)
def test_a_pinned_call_is_unchanged_or_cheaper(name):
    pinned, now = json.loads(PINS.read_text())[name], measure(name)
    assert now["method"] == pinned["method"] and now["runs"] <= pinned["runs"]
    assert np.all(np.array(now["gates"]) <= pinned["gates"])
    assert now["exact"] == pytest.approx(pinned["exact"], abs=1e-6)
    # Round-off on another computer may move a shot, or start another stream of them.
    assert np.allclose(now["uncertainty"], pinned["uncertainty"], rtol=0.5)
    bar = np.linalg.norm(pinned["uncertainty"])
    assert np.linalg.norm(np.subtract(now["answer"], pinned["answer"])) < 3 * bar


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(measure(name))}" for name in CALLS]
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
