import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve

import qalgos
from qalgos import InputError, LimitError, QalgosWarning
from qalgos.numerics.stepping.schemes import METHODS
from tests.helpers import mark_slow

EXAMPLES = Path(__file__).parents[3] / "examples"
ROTATION = np.array([[0, 1], [-1, 0]])
ORDERS = {"euler": 1, "backward_euler": 1, "midpoint": 2, "rk38": 4} | {
    name: int(name[-1]) for name in METHODS if name[-1] in "234"
}
Y0 = np.array([1, -0.5])


def A(t):
    return np.array([[-0.3, 1 + t / 2], [-np.cos(t), 0.1j]])


def b(t):
    return np.array([np.sin(2 * t), 0.5])


def scipys(times, A, y0, b=None):
    def slope(t, y):
        return (A(t) if callable(A) else A) @ y + (
            b(t) if callable(b) else 0 if b is None else np.array(b)
        )

    return solve_ivp(
        slope,
        (times[0], times[-1]),
        np.add(y0, 0j),
        t_eval=times,
        method="DOP853",
        rtol=1e-10,
        atol=1e-12,
    ).y


def stepped(method, times):
    """Plain classical stepping."""
    h, ys = times[1] - times[0], [Y0]
    for j, t in enumerate(times[:-1]):
        k = len(getattr(method, "alpha", ())) - 1
        if 0 < k <= j + 1:
            past = zip(method.alpha, method.beta, times[j + 1 - k :], ys[-k:], strict=False)
            side = sum(h * beta * (A(s) @ y + b(s)) - alpha * y for alpha, beta, s, y in past)
            ys.append(
                np.linalg.solve(
                    np.eye(2) - h * method.beta[-1] * A(t + h),
                    side + h * method.beta[-1] * b(t + h),
                )
            )
            continue
        rk = getattr(method, "starter", method)
        coupling = np.vstack(
            [np.kron(row, A(t + c * h)) for row, c in zip(rk.a, rk.c, strict=True)]
        )
        side = np.concatenate([A(t + c * h) @ ys[-1] + b(t + c * h) for c in rk.c])
        ys.append(
            ys[-1]
            + h * rk.b @ np.linalg.solve(np.eye(len(side)) - h * coupling, side).reshape(-1, 2)
        )
    return np.array(ys).T


def gap(y, truth):
    return np.linalg.norm(y - truth, axis=0).max() / np.linalg.norm(truth, axis=0).max()


def test_two_euler_steps_with_padding():
    matrix, rhs = qalgos.history_system(A, (0, 1), Y0, b=b, steps=2, method="euler", padding=2)
    expected = np.eye(10, dtype=complex) - np.eye(10, k=-2)
    expected[2:4, :2] -= A(0) / 2
    expected[4:6, 2:4] -= A(0.5) / 2
    np.testing.assert_array_equal(matrix.toarray(), expected)
    np.testing.assert_array_equal(rhs, [*Y0, *b(0) / 2, *b(0.5) / 2, 0, 0, 0, 0])
    for padding, chance in ((0, 1 / 3), (2, 3 / 5)):
        result = qalgos.solve_ode(
            np.zeros((2, 2)), (0, 1), Y0, steps=2, method="euler", padding=padding
        )
        assert result.final_probability == pytest.approx(chance, abs=1e-3)


USERS = {
    "radau": (qalgos.Tableau([[5 / 12, -1 / 12], [3 / 4, 1 / 4]], [3 / 4, 1 / 4]), 3),
    "bdf2": (qalgos.Multistep([1, -4, 3], [0, 0, 2]), 2),
}


@pytest.mark.parametrize(
    "name",
    mark_slow(
        [*ORDERS, *USERS], ["gauss4", "radau", "lobatto4", "am2", "ab3", "rk38", "bdf2", "midpoint"]
    ),
)
def test_every_method_matches_stepping_and_shows_its_order(name):
    method, order = USERS.get(name) or (METHODS[name], ORDERS[name])
    errors, tol = [], 1e-8 if order > 2 else 1e-5
    for steps in (8, 16):
        result = qalgos.solve_ode(A, (0.5, 1.3), Y0, b=b, steps=steps, method=method, tol=tol)
        assert gap(result.y, stepped(method, result.t)) <= tol
        errors.append(gap(result.y, scipys(result.t, A, Y0, b)))
        assert errors[-1] <= result.discretisation_error <= 60 * errors[-1]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.45)


def test_history_can_be_solved_classically():
    matrix, rhs = qalgos.history_system(A, (1, 0), Y0, b=b, steps=5, method="lobatto4")
    np.testing.assert_allclose(
        spsolve(matrix, rhs)[:12].reshape(6, 2).T,
        stepped(METHODS["lobatto4"], np.linspace(1, 0, 6)),
    )


@pytest.mark.parametrize(
    ("A", "t_span", "y0", "options"),
    [
        (ROTATION, (0, 2 * np.pi), [1, 0], {}),
        (A, (2, -1), Y0, {"b": b}),
        (-1j * np.array([[1, 1], [1, -1]]), (0, 3), [1, 0], {"method": "am4"}),
        (np.array([[1.0]]), (0, 3), [1], {"method": "ab3", "tol": 1e-2}),
        pytest.param(
            np.array([[-1, 30], [0, -2]]),
            (0, 3),
            [0, 1],
            {"b": [1, 0], "method": "gauss4"},
            marks=pytest.mark.slow,
        ),
        (np.array([[-1.0]]), (0, 4), [0], {"b": lambda t: [np.exp(-30 * (t - 1.3) ** 2)]}),
    ],
)
def test_chosen_steps_meet_tol(A, t_span, y0, options):
    result = qalgos.solve_ode(A, t_span, y0, **options)
    assert result.y.shape == (len(y0), len(result.t)) and (result.t[0], result.t[-1]) == t_span
    assert gap(result.y, scipys(result.t, A, y0, options.get("b"))) <= options.get("tol", 1e-3)


@pytest.mark.parametrize(
    "path",
    mark_slow(
        [p for p in sorted(EXAMPLES.glob("*.toml")) if "\nA =" in p.read_text()],
        [EXAMPLES / f"{name}.toml" for name in ("driven", "heat", "stiff")],
    ),
    ids=lambda path: path.stem,
)
def test_examples(cli, path):
    result, problem = json.loads(cli("ode", path, "--json").stdout), qalgos.files.read_problem(path)
    assert (
        gap(result["y"], scipys(result["t"], problem["A"], problem["y0"], problem.get("b"))) <= 1e-3
    )
    assert result["discretisation_error"] <= 1e-3


def test_stiff_example_warns_with_euler():
    problem = qalgos.files.read_problem(EXAMPLES / "stiff.toml") | {"method": "euler"}
    with pytest.warns(QalgosWarning, match=r"h·λ = -3.12 .*at least 13 steps.*gauss4"):
        qalgos.plan_ode(**problem)


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore:.*only 4,000 shots")
def test_final_state_from_shots():
    plan = qalgos.plan_ode(ROTATION, (0, 2.2), [1, 0], steps=4, readout="final", tol=1e-2)
    runs = [qalgos.run(plan, shots=4000, seed=seed) for seed in range(60)]
    truth = qalgos.run(plan).y
    assert (runs[0].padding, runs[0].y.shape, runs[0].t.tolist()) == (3, (2, 1), [2.2])
    np.testing.assert_allclose(truth[:, 0], [np.cos(2.2), -np.sin(2.2)], atol=0.01)
    assert all((run.y < 0).all() and (np.abs(run.y - truth) < 4 * run.stderr).all() for run in runs)
    assert 0.55 < np.mean([np.abs(run.y - truth) < run.stderr for run in runs]) < 0.85
    assert runs[0].final_probability == pytest.approx(0.5, abs=0.06)


def test_observables_at_each_time():
    M = {"sum": np.ones((3, 3)), "first": np.diag([1, 0, 0])}
    plan = qalgos.plan_ode(
        np.diag([-1, 0, 0.3]), (0, 1), [1, -1, 1], steps=3, observable=M, padding=2
    )
    exact, sampled = qalgos.run(plan), qalgos.run(plan, shots=20_000, seed=1)
    np.testing.assert_allclose(exact.expectation["first"], np.exp(-2 * exact.t), atol=3e-3)
    np.testing.assert_allclose(exact.expectation["sum"], exact.y.sum(axis=0) ** 2)
    assert sampled.y is None
    for name, (values, errors) in sampled.observables().items():
        assert (
            np.abs(values - exact.expectation[name]) < 3.5 * errors
        ).all() and errors.max() < 0.2


def test_zero_solution():
    assert not qalgos.solve_ode(ROTATION, (0, 1), [0, 0], shots=10).y.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": lambda t, y: y * y}, "use solve_ivp"),
        ({"A": lambda t: np.eye(3 if t > 0.4 else 2)}, r"A\(t = 0.4\d+\) has the shape \(3, 3\)"),
        ({"b": lambda t: [0, np.nan if t == 1 else 0]}, r"b\(t = 1\)\[1\] is NaN"),
        ({"b": lambda t: [0, 1 / t]}, r"b\(t = 0\) cannot be evaluated"),
        ({"t_span": (1, 1)}, "empty"),
        ({"y0": [1, 2, 3]}, "shape"),
        ({"method": "RK45"}, "Did you mean 'rk4'"),
        ({"method": ([[0, 0], [1, 0]], [0.5, 0.6])}, "inconsistent"),
        ({"method": {"a": [[0.5]], "b": [1], "c": [0]}}, "inconsistent"),
        ({"method": {"alpha": [-5, 4, 1], "beta": [2, 4, 0]}}, "zero-stable"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        qalgos.plan_ode(
            **{"A": lambda t: ROTATION, "t_span": (0, 1), "y0": Y0, "steps": 32, "method": "am2"}
            | change
        )


def test_too_large():
    for options in ({"steps": 10**9}, {"method": "euler", "tol": 1e-6}):
        with pytest.raises(LimitError, match="unknowns"):
            qalgos.solve_ode(ROTATION, (0, 10), Y0, **options)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("step = 3", "Did you mean 'steps'"),
        ('b = ["__import__(1)"]', r"b\[0\].*__import__"),
        ('b = ["2 t"]', "Write products with"),
        ('b = ["1,5"]', "decimal point"),
        ('b = ["9^9^9^9"]', "infinite"),
        ('b = ["sqrt(t - 0.5)"]', r"b\(t = .*NaN"),
        ('observable = [["t"]]', "cannot depend on t"),
        ('b = "absent.csv"', "cannot be read"),
    ],
)
def test_bad_files(line, message):
    Path("p.toml").write_text(f"A = [[-1]]\ny0 = [1]\nt_span = [0, 1]\n{line}")
    with pytest.raises(InputError, match=message):
        qalgos.plan_ode(**qalgos.files.read_problem("p.toml"))


def test_method_and_expressions_in_a_file():
    text = 'A = [["-2*t"]]\ny0 = [1]\nt_span = [0, 1]\n'
    text += '[method]\na = [[0, 0], ["2/3", 0]]\nb = ["1/4", "3/4"]'
    Path("p.toml").write_text(text, encoding="utf-16")
    result = qalgos.solve_ode(**qalgos.files.read_problem("p.toml"), tol=1e-2)
    np.testing.assert_allclose(result.y[0], np.exp(-(result.t**2)), atol=1e-2)


def test_a_jump_in_b_is_seen():
    result = qalgos.solve_ode([[-1]], (0, 2), [0], b=lambda t: [float(t > 0.7)], tol=2e-2)
    error = gap(result.y, np.maximum(1 - np.exp(0.7 - result.t), 0)[None])
    assert error <= result.discretisation_error + 1e-3 <= 2e-2
