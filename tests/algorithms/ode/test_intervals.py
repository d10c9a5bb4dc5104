"""Newton's method on intervals, and the rest of SciPy's call."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
from qiskit.primitives import StatevectorSampler

import qalgos
from benchmarks.equations import EVERYDAY, error, land, lorenz, pendulum, random_smooth
from qalgos import InputError, LimitError, QalgosWarning, RunError
from qalgos.backends.outcomes import from_amplitudes, from_counts
from qalgos.backends.simulators.fastest import FastestRunner
from tests.algorithms.ode.test_ivp import EXAMPLES, some

SWING = pendulum, (0, 1), [1, 0]


@pytest.mark.parametrize("name", some(["Michaelis–Menten", "Robertson"], EVERYDAY))
def test_everyday_equations(name):
    problem = EVERYDAY[name]
    result = qalgos.solve_ivp(*problem, t_eval=np.linspace(*problem[1], 300))
    assert error(result, *problem) < min(1e-3, 2 * result.discretisation_error)
    assert f"in {result.runs} runs" in result.message and "formed classically" in result.message
    assert result.runs == result.resources.runs and result.njev


@pytest.mark.parametrize("seed", some([1, 3, 8], range(30)))
def test_random_smooth_systems(seed):
    problem = random_smooth(seed)
    assert error(qalgos.solve_ivp(*problem, t_eval=np.linspace(*problem[1], 99)), *problem) < 1e-3


@pytest.mark.parametrize(
    "fun",
    [
        lambda t, y: [-np.interp(y[0], [0, 0.5, 2], [0, 1, 1.2])],
        lambda t, y: [-1 if y[0] > 0.6 else -y[0] / 2],
        lambda t, y: [9 * math.exp(-(((t - 0.737) / 0.004) ** 2)) - math.tanh(y[0])],
        lambda t, y: [-1.5 * math.sqrt(y[0])],
    ],
    ids=["table", "branch", "pulse", "root"],
)
def test_functions_as_people_write_them(fun):
    result = qalgos.solve_ivp(fun, (0, 1), [1], t_eval=np.linspace(0, 1, 50), tol=0.01)
    assert error(result, fun, (0, 1), [1]) < 0.01


def test_a_terminal_event():
    result = qalgos.solve_ivp(*EVERYDAY["Parachute"], events=land)
    assert result.status == 1 and result.t[-1] == result.t_events[0][0] == pytest.approx(33.8147)
    assert result.y_events[0] == pytest.approx(np.array([[0, -(1000**0.5)]]), abs=1e-3)
    early = qalgos.solve_ivp(*EVERYDAY["Parachute"], events=land, t_eval=[39])
    assert early.y.shape == (2, 0) and "33.81" in repr(early) and json.dumps(early.to_dict())


@pytest.mark.parametrize("span", [(0, 8), (0, -8)])
def test_events_are_scipys(span):
    def make(row, level, **attributes):
        def event(t, y, rate):
            return y[row] - level

        vars(event).update(attributes)
        return event

    events = [make(0, 0), make(0, 0.5, direction=-1), make(1, 0, terminal=3), make(0, 7)]
    problem = (lambda t, y, rate: [y[1], -rate * y[0]]), span, [0, 1]
    options = {"events": events, "args": (2,), "t_eval": np.linspace(*span, 9)}
    ours = qalgos.solve_ivp(*problem, dense_output=True, **options)
    theirs = scipy.integrate.solve_ivp(*problem, rtol=1e-9, atol=1e-9, **options)
    assert ours.status == theirs.status == 1 and (ours.t == theirs.t).all()
    for name in ("t_events", "y_events"):
        for mine, other in zip(getattr(ours, name), getattr(theirs, name), strict=True):
            assert mine.shape == other.shape and np.allclose(mine, other, atol=1e-3)
    assert ours.sol(span[1] / 4) == pytest.approx(theirs.y[:, 2], abs=1e-3)


def test_jac_and_the_steps():
    def jac(t, y):
        return [[0, 1], [-9.81 * math.cos(y[0]), 0]]

    plain, given = qalgos.solve_ivp(*SWING), qalgos.solve_ivp(*SWING, jac=jac)
    assert given.nfev < plain.nfev and error(given, *SWING) < 1e-3
    assert qalgos.solve_ivp(*SWING, max_step=0.2, first_step=0.01).time_intervals >= 7
    with pytest.raises(InputError, match=r"jac.*shape"):
        qalgos.solve_ivp(*SWING, jac=np.eye(3))


def test_atol_keeps_small_values_accurate():
    result = qalgos.solve_ivp(lambda t, y: -y, (0, 20), [1], rtol=1e-3, atol=1e-14)
    np.testing.assert_allclose(result.y[0], np.exp(-result.t), rtol=1e-3)


def test_a_complex_equation_that_is_not_analytic():
    result = qalgos.solve_ivp(lambda t, y: 1j * abs(y) ** 2 * y, (0, 1), [1.5 + 0j])
    assert result.y[0] == pytest.approx(1.5 * np.exp(2.25j * result.t), abs=1.5e-3)


def test_from_rest_and_at_rest():
    assert not qalgos.solve_ivp(lambda t, y: np.sin(y), (0, 5), [0]).y.any()
    problem = (lambda t, y: t * np.cos(y)), (0, 2), [0]
    assert error(qalgos.solve_ivp(*problem), *problem) < 1e-3


def test_the_encoded_solver_and_shots_reach_tol_too():
    for options in ({"solver": "encoded"}, {"shots": 4000, "seed": 1}):
        problem = (lambda t, y: np.cos(y)), (0, 1), [0.3]
        result = qalgos.solve_ivp(*problem, **options)
        assert error(result, *problem) < 1e-3 and result.route.diagonalised == ("shots" in options)


def test_a_sampler_cannot_be_exact():
    result = qalgos.solve_ivp(
        lambda t, y: np.cos(y), (0, 1), [0], tol=0.1, backend=StatevectorSampler(seed=1)
    )
    assert result.shots and result.y[0, -1] == pytest.approx(0.8658, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["amplitudes", "uniform", "biased"])
def test_noise_in_place_of_each_solve_is_an_error(kind, seed, monkeypatch):
    rng = np.random.default_rng(seed)

    def sample(self, circuits, shots, seed):
        bits = rng.random((shots, circuits[0].num_clbits)) < (0.5 if kind == "uniform" else 0.3)
        values, counts = np.unique(bits @ 2 ** np.arange(bits.shape[1]), return_counts=True)
        return [from_counts(dict(zip(values.tolist(), counts.tolist(), strict=True)))]

    def exact(self, circuit, span):
        return from_amplitudes(span, rng.normal(size=len(span)) / 9)

    monkeypatch.setattr(FastestRunner, "sample", sample)
    monkeypatch.setattr(FastestRunner, "exact", exact)
    with pytest.raises(RunError, match="it is noise"):
        qalgos.solve_ivp(*SWING, shots=None if kind == "amplitudes" else 20_000)


def test_a_blow_up_is_an_error():
    with pytest.raises(RunError, match=r"blows up.* t = (0\.9|1)"):
        qalgos.solve_ivp(lambda t, y: y**2, (0, 2), [1], tol=0.1)


def test_errors_that_grow_are_met_with_tighter_intervals():
    """The solution is sin t, but any error grows as exp(3t)."""
    result = qalgos.solve_ivp(lambda t, y: math.cos(t) + 3 * np.tanh(y - math.sin(t)), (0, 5), [0])
    assert np.abs(result.y[0] - np.sin(result.t)).max() < 1e-3


@pytest.mark.integration
def test_chaos_warns():
    with pytest.warns(QalgosWarning, match=r"chaotic.*before t = [1-3]"):
        qalgos.solve_ivp(lorenz, (0, 60), [1, 1, 1])


def test_an_endless_span_ends_at_its_event():
    def land(t, y):
        return y[0]

    land.terminal = True
    fall = qalgos.solve_ivp(lambda t, y: [y[1], -2], (1, np.inf), [400, 0], events=land)
    assert fall.status == 1 and fall.t[-1] == pytest.approx(21)
    with pytest.raises(RunError, match="No terminal event"):
        qalgos.solve_ivp(lambda t, y: [1], (0, np.inf), [1], events=land)
    with pytest.raises(InputError, match="needs a terminal event"):
        qalgos.solve_ivp(lambda t, y: -y, (0, np.inf), [1])


def test_scipys_other_idioms():
    found = qalgos.solve_ivp(
        lambda t, y: [np.cos(t)],
        (10, 0),
        [0],
        scipy.integrate.RK45,
        dense_output=True,
        max_step=0.1,
    )
    assert np.abs(np.diff(found["t"])).max() <= 0.1 + 1e-12
    assert found["y"][0] == pytest.approx(np.sin(found.t) - np.sin(10), abs=2e-3)
    assert (found.sol.t_min, found.sol.t_max) == (0, 10)


def test_bad_calls():
    for options, text in (
        ({"events": 3}, "events must be"),
        ({"events": lambda t, y: y}, "one real number"),
        ({"atol": [1, 2, 3]}, "atol must be"),
        ({"max_step": -1}, "max_step"),
    ):
        with pytest.raises(InputError, match=text):
            qalgos.solve_ivp(*SWING, **options)
    with pytest.raises(InputError, match="3 entries"):
        qalgos.solve_ivp(lambda t, y: [1, 2, 3], (0, 1), [1, 0])
    with pytest.raises(LimitError, match="at most 170"):
        qalgos.solve_ivp(lambda t, y: np.sin(y), (0, 1), np.ones(200))


def test_the_command_stops_where_it_is_told(cli):
    path = str(EXAMPLES / "parachute.toml")
    assert "33.8147" in cli("ode", path, "--plot", "p.png").stdout and Path("p.png").exists()
    found = json.loads(cli("ode", path, "--stop", "abs(speed) >= 10", "--json").stdout)
    assert found["t"][-1] == pytest.approx(10**0.5 * math.atanh(0.1**0.5), abs=1e-3)


@pytest.mark.parametrize("stop", [0.2, pytest.param(2.37, marks=pytest.mark.integration)])
def test_a_pendulum_on_a_device(stop):
    problem = pendulum, (0, stop), [np.pi / 2, 0]
    profile = qalgos.Profile("fake_boston", seeds=2, unreported_noise=1)
    result = qalgos.solve_ivp(*problem, backend=profile, seed=1)
    assert error(result, *problem) < 0.02 and result.circuit.num_qubits <= 7
