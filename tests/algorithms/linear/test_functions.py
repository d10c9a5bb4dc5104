"""apply_function, against SciPy's functions of a matrix."""

import cmath
import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

import qalgos
from qalgos import InputError, LimitError, QalgosWarning
from tests.helpers import distance, mark_slow

FUNCTIONS = {
    "decay": (lambda x: np.exp(-1.5 * x), lambda A: scipy.linalg.expm(-1.5 * A)),
    "evolution": (lambda x: np.exp(-2j * x), lambda A: scipy.linalg.expm(-2j * A)),
    "root": (np.sqrt, scipy.linalg.sqrtm),
    "log": (np.log, scipy.linalg.logm),
    "sign": (np.sign, scipy.linalg.signm),
    "resolvent": (lambda x: 1 / (x + 1j), lambda A: np.linalg.inv(A + 1j * np.eye(len(A)))),
}


def draw_dense(rng, definite, kind=float):
    size = int(rng.integers(2, 7))
    entries = rng.normal(size=(size, size, 2)) @ [1, 1j if kind is complex else 0]
    vectors = np.linalg.qr(entries)[0]
    values = rng.uniform(0.4, 3, size) * (1 if definite else np.resize([1, -1], size))
    return vectors * values @ vectors.conj().T


def draw_bands(rng, definite):
    if definite:
        return qalgos.tridiagonal(3, rng.uniform(2, 3), -1)
    return qalgos.tridiagonal(2, rng.uniform(-0.2, 0.2), rng.uniform(1, 2))


def draw_paulis(rng, definite):
    terms = SparsePauliOp(["XZ", "ZI", "YY", "II"], [*rng.uniform(0.5, 1, 3), 0.1 + 2.5 * definite])
    return qalgos.structured(terms)


FORMS = {
    "real": draw_dense,
    "complex": lambda rng, definite: draw_dense(rng, definite, complex),
    "bands": draw_bands,
    "paulis": draw_paulis,
}


def draw_case(name, form, seed):
    rng = np.random.default_rng([seed, len(name), len(form)])
    A = FORMS[form](rng, definite=name in ("root", "log"))
    dense = A if isinstance(A, np.ndarray) else A.toarray()
    b = rng.normal(size=len(dense))
    return FUNCTIONS[name][0], A, b, FUNCTIONS[name][1](dense) @ b


@pytest.mark.parametrize("seed", mark_slow(range(8), slow=range(1, 8)))
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_tol_is_a_promise(name, form, seed):
    f, A, b, truth = draw_case(name, form, seed)
    for tol in (1e-2, 1e-6):
        result = qalgos.apply_function(f, A, b, tol=tol)
        assert distance(result.x, truth) <= result.error_bound <= tol
        assert not result.route.diagonalised


@pytest.mark.parametrize("form", ["real", "bands"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_shots_keep_tol_and_their_error_bars(name, form):
    f, A, b, truth = draw_case(name, form, 9)
    result = qalgos.apply_function(f, A, b, tol=0.05, shots=2_000_000, seed=1)
    assert distance(result.x, truth) < 0.05
    assert np.linalg.norm(result.x - truth) < 2 * np.linalg.norm(result.uncertainty)


def test_an_observable_of_b_as_a_circuit():
    A, M, b = qalgos.tridiagonal(2, 2, -1), SparsePauliOp("XZ"), QuantumCircuit(2)
    b.ry(1, 0)
    b.cx(0, 1)
    x = scipy.linalg.expm(-0.3j * A.toarray()) @ Statevector(b).data
    result = qalgos.apply_function(
        lambda x: cmath.exp(-0.3j * x), A, b, observable=M, amplify=1, shots=50_000, seed=1
    )
    truth = np.vdot(x, M.to_matrix() @ x).real
    assert result.x is None and abs(result.expectation - truth) < 3 * result.expectation_uncertainty


def test_a_structured_matrix_is_never_diagonalised_or_written_out(monkeypatch):
    A, b = qalgos.poisson(8), np.sin(np.linspace(0, 3, 256))
    truth = scipy.linalg.expm(-40 * A.toarray()) @ b
    for module, name in [(np.linalg, "eigh"), (np.linalg, "svd"), (scipy.linalg, "eigh")]:
        monkeypatch.delattr(module, name)
    monkeypatch.delattr(qalgos.BlockEncoding, "toarray")
    result = qalgos.apply_function(lambda x: math.exp(-40 * x), A, b)
    assert distance(result.x, truth) < 0.01 and result.route.bound_products == 0
    assert result.route.degree < 3 * math.sqrt(2 * 80 * math.log(100))


def test_a_large_sparse_matrix_is_bounded_by_iteration():
    rng = np.random.default_rng(1)
    side = rng.uniform(0.2, 0.5, 299)
    A = scipy.sparse.diags_array([side, rng.uniform(1.2, 2, 300), side], offsets=[-1, 0, 1])
    plan = qalgos.plan_function(np.log, A, np.ones(300), readout="norm")
    low, high = plan.decoder.eigenvalues[0, [0, -1]]
    values = np.linalg.eigvalsh(A.toarray())
    assert 0.9 * values[0] < low < values[0] and values[-1] < high < 1.02 * values[-1]


def test_pricing_far_beyond_simulation():
    b = QuantumCircuit(30)
    b.h(range(30))
    plan = qalgos.plan_function(np.sqrt, qalgos.tridiagonal(30, 3, -1), b, readout="norm")
    assert 30 < qalgos.estimate(plan).qubits < 36


@pytest.mark.parametrize(
    ("f", "values"),
    [
        (lambda x: 1 / (x - 0.3), [-1, 0.1, 0.6, 2]),
        (lambda x: float(x < 1), [0, 0.7, 1.4, 2]),
        (lambda x: math.sqrt(x * x - 1), [-2, -1.5, 1.5, 3]),
        (lambda x: math.sin(x) / x, [-2, -0.5, 1, 3]),
        (abs, [-1, 0, 0.5, 2]),
        (np.sqrt, [0, 1, 2, 4]),
        (np.log, [2, 2, 2, 2]),
        (lambda x: 3, [0, 1, 2, 3]),
        (lambda x: 1e-30 * x**2, [1e20, 2e20, -1e20, 3e20]),
    ],
)
def test_poles_and_jumps_between_the_eigenvalues_do_no_harm(f, values):
    b = np.array([1, 2, -1, 1.0])
    result = qalgos.apply_function(f, np.diag(values), b, tol=0.05)
    assert distance(result.x, [f(value) for value in values] * b) < 0.05


def test_a_function_that_seems_to_vanish_gives_zero_and_a_warning():
    with pytest.warns(QalgosWarning, match="narrow spike"):
        result = qalgos.apply_function(lambda x: max(x, 0), np.diag([-1, -2]), [1, 1])
    assert not result.x.any() and result.function == "f"


def test_an_answer_that_is_lost_in_round_off_says_so():
    with pytest.warns(QalgosWarning, match="round-off"):
        qalgos.apply_function(lambda x: np.exp(-40 * x), np.diag([0, 1]), [0, 1])


def reciprocal(x):
    return 1 / x


@pytest.mark.parametrize(
    ("f", "values", "message"),
    [
        (np.log, [0, 1], "log is undefined or infinite at λ = 0,"),
        (np.sqrt, [-1, 2], "sqrt is undefined or infinite from λ = -1 to"),
        (math.sqrt, [-1, 2], "sqrt is undefined"),
        (reciprocal, [-1, 0, 1], "reciprocal is undefined or infinite at λ = 0,"),
        (np.sign, [-1, 0, 1], "sign is singular or discontinuous at λ = 0,"),
        (lambda x: 1 / (x - 0.3), [0, 0.3, 1], "f is .* at λ = 0.3,"),
        (np.tan, [0, np.pi / 2, 2], "tan is singular or discontinuous at λ = 1.57"),
        (lambda x, y: x, [1, 2], "function of one real number"),
        (str, [1, 2], "must return one real or complex number"),
        ("sqrt", [1, 2], "must be a Python function"),
    ],
)
def test_a_function_that_fails_on_the_spectrum_is_refused_by_name(f, values, message):
    with pytest.raises(InputError, match=message):
        qalgos.apply_function(f, np.diag(values), np.ones(len(values)))


def test_other_bad_input():
    with pytest.raises(InputError, match="Hermitian"):
        qalgos.apply_function(np.exp, [[1, 2], [0, 1]], [1, 1])
    with pytest.raises(InputError, match="bounds is wrong"):
        qalgos.apply_function(np.exp, [[1, 0], [0, 3]], [1, 1], bounds=(1, 2))
    with pytest.raises(InputError, match="one vector"):
        qalgos.apply_function(np.exp, np.eye(2), np.eye(2))
    with pytest.raises(LimitError, match="varies too fast"):
        qalgos.apply_function(lambda x: np.sin(1e7 * x), np.diag([0, 1]), [1, 1])


def test_a_guess_of_the_norm_that_is_too_high_draws_a_warning():
    arguments = lambda x: np.exp(-8 * x), np.diag([0, 1]), [0, 1]
    with pytest.warns(QalgosWarning, match="norm was too high"):
        assert qalgos.apply_function(*arguments, norm=1).error_bound > 0.01
    assert distance(qalgos.apply_function(*arguments).x, [0, math.exp(-8)]) < 0.01


def measure_error_in_sigmas(name):
    rng = np.random.default_rng(len(name))
    half = rng.normal(size=(2, 2))
    A = np.array([[1, half[0, 0]], [half[0, 0], -1]])
    if name in ("root", "log"):
        A = half @ half.T + np.eye(2)
    b, (f, reference) = rng.normal(size=2), FUNCTIONS[name]
    device = qalgos.Profile("fake_kingston", unreported_noise=2, seeds=1)
    result = qalgos.apply_function(f, A, b, backend=device, seed=1)
    return np.linalg.norm(result.x - reference(A) @ b) / np.linalg.norm(result.uncertainty)


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore:.*mostly noise")
def test_the_error_bars_hold_on_a_free_device():
    # One error in twenty may pass 2σ, so among six there may be one.
    *others, worst = sorted(map(measure_error_in_sigmas, FUNCTIONS))
    assert max(others) < 2 and worst < 3
