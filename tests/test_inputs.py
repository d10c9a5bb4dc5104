"""Names, and the forms of a matrix, across all calls."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, SparseObservable, SparsePauliOp
from typer.testing import CliRunner

import qalgos
from qalgos import InputError, QalgosWarning, circuits
from qalgos.cli import app

A, B = np.array([[5.0, 2, 0], [1, 6, -1], [0, -3, 7]]), np.array([3.0, -4, 9])
X, NAMES = np.linalg.solve(A, B), ["p", "q", "r"]


@pytest.mark.parametrize(
    "names", [NAMES, [10, 20, 30], ["i", "j", "k"], [1, 2, 3], ["=a", "-b", "@c"]], ids=str
)
@pytest.mark.parametrize("through", ["pandas", ",", ";", "json"])
def test_rows_and_columns_are_matched_by_name(names, through):
    frame, series = (
        pd.DataFrame(A, names, names).iloc[[2, 0, 1]],
        pd.Series(B, names).iloc[[1, 0, 2]],
    )
    if through == "json":
        frame.to_json("A.txt", orient="split")
        series.to_json("b.txt")
    elif through != "pandas":
        frame.to_csv("A.txt", sep=through)
        series.to_csv("b.txt", sep=through, header=False)
    given = (frame, series) if through == "pandas" else qalgos.files.read_system("A.txt", "b.txt")
    result = qalgos.solve(*given, tol=1e-4)
    assert result.x == pytest.approx(X, abs=1e-3)
    assert result.labels == tuple(map(str, names)) or names == [1, 2, 3]


def test_names_that_do_not_match_are_an_error():
    with pytest.raises(InputError, match=r"Only in b: 'R'. Missing there: 'r'"):
        qalgos.solve(pd.DataFrame(A, NAMES, NAMES), pd.Series(B, ["p", "q", "R"]))


def test_names_above_a_alone_are_used_with_a_warning():
    with pytest.warns(QalgosWarning, match="order of A's columns"):
        result = qalgos.solve(pd.DataFrame(A, columns=NAMES), pd.Series(B, NAMES)[::-1], tol=1e-4)
    assert result.x == pytest.approx(X, abs=1e-3)


def test_observables_and_equations_follow_the_names():
    frame, M = (
        pd.DataFrame(A, NAMES, NAMES),
        pd.DataFrame(np.diag([0, 0, 1]), NAMES[::-1], NAMES[::-1]),
    )
    assert qalgos.solve(frame, B, observable=M, tol=1e-4).expectation == pytest.approx(
        X[0] ** 2, 1e-2
    )
    decay = pd.DataFrame(np.diag([-1.0, -2]), ["a", "b"], ["a", "b"])
    result = qalgos.solve_ode(decay, (0, 1), pd.Series({"b": 3.0, "a": 1.0}))
    assert result.y[:, -1] == pytest.approx([np.exp(-1), 3 * np.exp(-2)], abs=5e-3)
    assert qalgos.plots.plot(result).axes[0].get_legend_handles_labels()[1] == ["a", "b"]


def test_names_show_and_stay_text(cli):
    Path("A.csv").write_text(",=cmd(),$b$\n=cmd(),2,0\n$b$,0,4\n")
    done = cli("solve", "A.csv", "1,-2", "--output", "x.csv", "--plot", "x.png", "--tol", 1e-4)
    assert "=cmd()" in done.stdout
    rows = list(csv.reader(Path("x.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["name", "'=cmd()", "$b$"]
    assert float(rows[2][1]) == pytest.approx(-0.5, abs=1e-3)
    result = qalgos.fetch(
        qalgos.submit(qalgos.plan_solve(*qalgos.files.read_system("A.csv")[:1], [1, 1]))
    )
    assert result.to_dict()["labels"] == ["=cmd()", "$b$"]
    assert qalgos.plots.plot_solution(result).axes[0].get_xticklabels()[1].get_text() == r"\$b\$"


XZ = Pauli("XZ").to_matrix().real
gates = QuantumCircuit(2)
gates.z(0)
gates.x(1)
FORMS = {
    "list": XZ.tolist(),
    "sparse": scipy.sparse.csr_array(XZ),
    "frame": pd.DataFrame(XZ),
    "structured": qalgos.structured(XZ),
    "Operator": Operator(XZ),
    "circuit": gates,
    "Pauli": Pauli("XZ"),
    "SparsePauliOp": SparsePauliOp("XZ"),
    "SparseObservable": SparseObservable("XZ"),
    "pairs": [("XZ", 1.0)],
    "dict": {"XZ": 1},
    "text": "1.0 [Z0 X1]",
}
E0, PLUS = np.eye(4)[0], np.array([1, 0, 1, 0]) / np.sqrt(2)
CALLS = {
    "solve": lambda M: qalgos.solve(M, E0).x,
    "qsvt": lambda M: qalgos.solve(M, E0, method="qsvt").x,
    "observable": lambda M: qalgos.solve(np.eye(4), PLUS, observable=M).expectation,
    "ode": lambda M: qalgos.solve_ode(M, (0, 1), E0, steps=1).y,
    "A(t)": lambda M: qalgos.history_system(lambda t: M, (0, 1), E0, steps=1)[0].toarray(),
    "ode observable": lambda M: qalgos.solve_ode(0 * XZ, (0, 1), PLUS, observable=M).expectation,
    "phase": lambda M: qalgos.estimate_phase(M, "-0", bits=2).phase,
    "eigenvalues": lambda M: qalgos.estimate_eigenvalues(M, "-0", precision=0.2).eigenvalues,
    "structured": lambda M: qalgos.structured(M).toarray(),
    "hhl": lambda M: circuits.hhl(M, E0).num_qubits,
    "evolution": lambda M: Operator(circuits.controlled_evolution(M, 1.0)).data,
    "encoding": lambda M: Operator(circuits.block_encoding(M)).data[:4, :4],
    "ode encoding": lambda M: circuits.ode_block_encoding(M, 0.1, 1).metadata["scale"],
}


@pytest.mark.parametrize("call", CALLS)
def test_every_call_takes_every_form(call):
    expected = CALLS[call](XZ)
    for name, form in FORMS.items():
        assert CALLS[call](form) == pytest.approx(expected, abs=0.02), name


def test_schroedingers_equation_from_a_pauli_sum():
    result = qalgos.solve_ode(-1j * SparsePauliOp("XX"), (0, 1), E0)
    assert result.y[:, -1] == pytest.approx([np.cos(1), 0, 0, -1j * np.sin(1)], abs=1e-3)


@pytest.mark.parametrize(
    "words",
    [
        ("2 1; 1 3", "1,0"),
        ("-2,-1;-1,-3", "-1,0"),
        ("[[2,1],[1,3]]", "1;0"),
        ("-", "1 0"),
        ("2x+y=1; x+3y=0",),
    ],
    ids=str,
)
def test_numbers_in_the_shell(words):
    done = CliRunner().invoke(app, ["solve", *words, "--output", "x.npy"], input="2,1\n1,3\n")
    assert done.exit_code == 0, done.output
    assert np.load("x.npy") == pytest.approx([0.6, -0.2], abs=0.01)


def test_a_trajectory_is_saved(cli):
    Path("p.toml").write_text("A = [[-1]]\nt_span = [0, 1]\ny0 = [1]")
    cli("ode", "p.toml", "--output", "y.csv")
    t, y = np.loadtxt("y.csv", delimiter=",", skiprows=1).T
    assert y == pytest.approx(np.exp(-t), abs=1e-3)
    assert cli("factor", 15, "--output", "y.csv").exit_code == 2


def test_order_and_period_commands(cli):
    assert json.loads(cli("order", 7, 15, "--json", "--seed", 1).stdout)["order"] == 4
    assert (
        json.loads(cli("period", "4,7,1,4,7,1,4,7,1,4,7,1,4,7,1,4", "--json").stdout)["period"] == 3
    )
    assert json.loads(cli("period", "0 1 1 0", "--xor", "--json").stdout)["period"] == 3


def test_phase_drops_final_measurements(cli):
    Path("s.qasm").write_text(
        'OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; creg c[1]; s q; measure q -> c;'
    )
    done = cli("phase", "s.qasm", "1", "--json")
    assert json.loads(done.stdout)["phase"] == 0.25 and "measurements" in done.stderr


def test_eigenvalues_of_a_pauli_sum_in_a_file(cli):
    Path("h.txt").write_text("2 [] +\n0.6 [Z0] +\n0.8 [X0 X1]")
    found = json.loads(cli("phase", "h.txt", "01", "--hamiltonian", "--json").stdout)
    assert found["eigenvalues"] == pytest.approx([1, 3], abs=0.01)
    assert found["weights"] == pytest.approx([0.8, 0.2], abs=0.01)


def test_small_probabilities_keep_their_digits(cli):
    Path("flat.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[15]; h q;')
    assert "3.052e-05" in cli("run", "flat.qasm").stdout


def test_one_bit_cannot_tell_two_phases():
    with pytest.warns(QalgosWarning, match="One bit"):
        qalgos.estimate_phase(np.array([[1, 1], [1, -1]]) / np.sqrt(2), "+", bits=1)


def test_a_fit_reports_what_it_leaves_out():
    with pytest.warns(QalgosWarning, match="unaccounted"):
        result = qalgos.estimate_eigenvalues(np.diag(np.arange(64.0)), np.ones(64), precision=0.2)
    assert len(result.eigenvalues) == 32 and 0.3 < result.unaccounted < 0.7
    assert result.weights.sum() + result.unaccounted == pytest.approx(1, abs=1e-3)
    assert "not accounted for" in result.summary()
