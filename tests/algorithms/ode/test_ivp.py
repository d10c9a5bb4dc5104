"""``solve_ivp``, growth and uneven steps, against SciPy and closed forms."""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
from scipy.linalg import expm

import qalgos
from benchmarks.equations import LINEAR, POLYNOMIAL, error, random_linear, random_quadratic
from benchmarks.systems import poisson
from qalgos import InputError, QalgosWarning, RunError
from tests.helpers import distance

EXAMPLES = Path(__file__).parents[3] / "examples"


def some(quick, every):
    return [*quick, *(pytest.param(k, marks=pytest.mark.slow) for k in every if k not in quick)]


@pytest.mark.parametrize("name", LINEAR)
def test_first_year_problems(name):
    times = np.linspace(*LINEAR[name][1], 500)
    result = qalgos.solve_ivp(*LINEAR[name], t_eval=times)
    assert error(result, *LINEAR[name]) < 1e-3 and result.circuit.num_qubits <= 20
    assert (result.t == times).all() and result.success and result.order == result.segments == 1


@pytest.mark.parametrize("name", some(["Logistic", "Burgers, 8 points"], POLYNOMIAL))
def test_polynomial_problems(name):
    problem = POLYNOMIAL[name]
    result = qalgos.solve_ivp(*problem, t_eval=np.linspace(*problem[1], 50))
    assert error(result, *problem) < 1e-3 and "Newton" in result.message


@pytest.mark.parametrize("seed", some([0, 1], range(100)))
def test_random_linear_equations(seed):
    problem = random_linear(seed)
    result = qalgos.solve_ivp(*problem, t_eval=np.linspace(*problem[1], 40))
    assert error(result, *problem) < 1e-3


@pytest.mark.parametrize("seed", some([1], range(50)))
def test_random_quadratic_equations(seed):
    problem = random_quadratic(seed)
    try:
        assert error(qalgos.solve_ivp(*problem, tol=0.01), *problem) < 0.01
    except RunError:
        assert not scipy.integrate.solve_ivp(*problem, rtol=1e-9).success


def test_strong_damping_needs_no_restart():
    problem = (lambda t, y: y * y - y), (0, 2), [0.1]
    result = qalgos.solve_ivp(*problem, tol=0.01)
    assert result.message == f"Carleman linearisation of order {result.order}, in 1 run"
    assert result.segments == result.runs == 1 and error(result, *problem) < 0.01


def test_a_forced_nonlinear_equation():
    problem = (lambda t, y: np.cos(2 * t) - y**3), (0, 2), [0.5]
    assert error(qalgos.solve_ivp(*problem, tol=0.01), *problem) < 0.01


def test_functions_that_need_numbers():
    def filled(t, y, rate):
        slope = np.zeros(2)
        slope[0], slope[1] = -rate * y[0] * y[1], math.cos(t)
        return slope

    result = qalgos.solve_ivp(filled, (0, 0.5), [1, 0], args=(2,), tol=0.01)
    assert result.y[0, -1] == pytest.approx(np.exp(2 * (np.cos(0.5) - 1)), abs=0.01)
    A = scipy.sparse.csr_array(-poisson(3)[0])
    result = qalgos.solve_ivp(lambda t, y: A @ y, (0, 1), [1, 0, 0], "RK45", rtol=1e-4, atol=1e-9)
    assert distance(result.y[:, -1], expm(A.toarray())[0]) < 3e-4


def test_complex_backwards_and_dense_output():
    result = qalgos.solve_ivp(lambda t, y: 1j * t * y, (2, 0), [1 + 0j], dense_output=True)
    assert result.sol(0.7) == pytest.approx([np.exp(0.5j * (0.49 - 4))], abs=1e-3)
    assert result.sol([0.1, 1.9, 1]).shape == (1, 3)


def test_other_schemes_meet_t_eval():
    result = qalgos.solve_ivp(lambda t, y: -y, (0, 1), [1], "gauss4", [0.123, 0.9])
    np.testing.assert_allclose(result.y[0], np.exp(-result.t), atol=1e-3)


@pytest.mark.parametrize("solver", ["hhl", "encoded", "qsvt"])
def test_growth_is_scaled_out(solver):
    result = qalgos.solve_ode([[2]], (0, 4), [1], solver=solver, observable=[[1]])
    assert np.abs(result.y[0] - np.exp(2 * result.t)).max() < 1e-3 * np.exp(8)
    np.testing.assert_allclose(result.expectation, np.exp(4 * result.t), rtol=0.01)
    assert result.condition_number < 60 and np.ptp(np.diff(result.t)) < 1e-12


def test_a_solution_that_does_not_grow_as_it_could():
    result = qalgos.solve_ode([[0, 1], [1, 0]], (0, 6), [1, -1], method="pade8")
    assert np.abs(result.y[0] - np.exp(-result.t)).max() < 1e-3
    with pytest.warns(QalgosWarning, match="grew far less"):
        qalgos.solve_ode([[0, 1], [1, 0]], (0, 25), [1, -1], method="pade8", steps=12)


def test_pade_has_order_eight_with_varying_coefficients():
    def gap(steps):
        options = {"b": lambda t: [np.cos(3 * t)], "steps": steps, "method": "pade8"}
        system = qalgos.history_system(lambda t: [[np.sin(2 * t)]], (0, 2), [1], **options)
        return scipy.sparse.linalg.spsolve(*system)[-1]

    assert 150 < (gap(6) - gap(48)) / (gap(12) - gap(48)) < 400


@pytest.mark.parametrize("method", ["ab2", "gauss4", "pade8"])
def test_the_encoded_solver_runs_every_scheme(method):
    problem = (lambda t: [[0, 1], [-1 - t, 0]]), (0, 1), [1, 0]
    options = {"method": method, "steps": 4, "b": [0, 1]}
    result = qalgos.solve_ode(*problem, solver="encoded", backend="sparse", **options)
    truth = scipy.sparse.linalg.spsolve(*qalgos.history_system(*problem, **options))[:10]
    assert distance(result.y.T.ravel(), truth) < 1e-3 and not result.route.diagonalised


def test_equations_by_name(cli):
    done = cli("ode", str(EXAMPLES / "switch.toml"), "--json")
    found = json.loads(done.stdout)
    assert found["labels"] == ["volts"]
    assert found["y"][0][-1] == pytest.approx(1 - np.exp(1.234 - 4), abs=1e-3)
    Path("p.toml").write_text('equations = ["s\' = -i", "i\' = s"]\ny0 = [1, 0]\nt_span = [0, 3]')
    with warnings.catch_warnings(action="error"):
        result = qalgos.solve_ivp(**qalgos.files.read_problem("p.toml"))
    assert result.y[1, -1] == pytest.approx(np.sin(3), abs=1e-3)
    assert qalgos.plots.plot(result).axes[-1].get_ylabel() == "i"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x' = x\ny0 = [1]\nstop = '0 < x < 1'", "no condition"),
        ("A = [[1]]\ny0 = [1]\nstop = 'x'", "needs equations by name"),
        ("x' = z\ny0 = [1]", "'z'"),
        ("x' = 1\nx' = 2\ny0 = [1, 2]", "two meanings"),
        ("x' = x\ny0 = {y = 1}", "y0 must give"),
        ("equations = ['x = 1']\ny0 = [1]", "not an equation"),
    ],
)
def test_bad_equations(text, message):
    Path("p.toml").write_text(f"t_span = [0, 1]\n{text}")
    with pytest.raises(InputError, match=message):
        qalgos.solve_ivp(**qalgos.files.read_problem("p.toml"))


def test_a_jump_at_the_very_start():
    assert qalgos.solve_ivp(lambda t, y: (t > 0) - y, (0, 5), [0]).y[0, -1] == pytest.approx(
        1 - np.exp(-5), abs=1e-3
    )
    found = qalgos.solve_ivp(
        lambda t, y: -(2 if t > 1 else 0.1) * y * y / t * t, (1, 2), [0.5], tol=0.01
    )
    assert found.y[0, -1] == pytest.approx(0.25, abs=0.005)


def test_a_function_that_is_linear_only_near_the_start():
    problem = (lambda t, y: [math.sin(y[0])]), (0, 14), [1e-5]
    result = qalgos.solve_ivp(*problem)
    assert "Newton" in result.message and error(result, *problem) < 1e-3


@pytest.mark.parametrize("direction", [1, pytest.param(-1, marks=pytest.mark.slow)])
def test_a_stiff_equation_takes_few_intervals(direction):
    A, y0 = direction * np.diag([-1000.0, -1.0]), np.ones(2)
    result = qalgos.solve_ivp(lambda t, y: A @ y, (0, 2 * direction), y0, tol=1e-2)
    exact = np.array([expm(A * t) @ y0 for t in result.t]).T
    assert np.linalg.norm(result.y - exact, axis=0).max() <= 1e-2 * np.linalg.norm(y0)
    assert result.segments < 16
