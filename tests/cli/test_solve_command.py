import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm3, qpy
from qiskit.quantum_info import Statevector

import qalgos

EXAMPLES = Path(__file__).parents[2] / "examples"
FILES = EXAMPLES / "bridge.csv", EXAMPLES / "bridge_currents.csv"
A = np.loadtxt(FILES[0], delimiter=",", skiprows=2)


def test_json_and_default_right_side(cli):
    done = cli("solve", FILES[0], "--json", "--tol", 1e-4)
    np.testing.assert_allclose(
        json.loads(done.stdout)["x"], np.linalg.solve(A, np.ones(4)), rtol=2e-4
    )
    assert "all ones" in done.stderr


def test_table_beside_numpy(cli):
    done = cli("solve", *FILES, "--compare", "--shots", 500, "--seed", 1, "--amplify")
    assert all(word in done.stdout for word in ("NumPy", "±", "two-qubit gates", "diagonalisation"))


@pytest.mark.parametrize("name", ["c.qasm", "c.qpy"])
def test_export_holds_the_same_circuit(cli, tmp_path, name):
    path = tmp_path / name
    assert cli("solve", *FILES, "--export", path, "--dry-run").exit_code == 0
    with path.open("rb") as file:
        loaded = qpy.load(file)[0] if name.endswith("qpy") else qasm3.load(path)
    built = qalgos.plan_solve(*qalgos.files.read_system(*FILES)).circuits[0]
    states = [Statevector(c.remove_final_measurements(inplace=False)) for c in (loaded, built)]
    assert states[0].equiv(states[1])


def test_exit_codes_and_plain_messages(cli, tmp_path):
    path = tmp_path / "[bold]a.csv"
    path.write_text("1,2\n[/red]\x1b,4\n")
    done = cli("solve", path)
    assert (done.exit_code, done.stdout) == (2, "")
    assert "[bold]a.csv: line 2" in done.stderr and "\x1b" not in done.stderr
    assert isinstance(cli("solve", path, "--debug").exception, qalgos.InputError)
    assert cli("solve", tmp_path / "absent.csv").exit_code == 2
    assert cli("solve", *FILES, "--plot", tmp_path / "no" / "x.png").exit_code == 2
    path.write_text("101,100\n100,101\n")
    assert cli("solve", path, "--shots", 2, "--seed", 1).exit_code == 1


@pytest.mark.parametrize(
    ("words", "absent"),
    [
        (["--help"], ["qiskit", "matplotlib"]),
        (["solve", FILES[0]], ["qiskit_ibm_runtime", "matplotlib"]),
    ],
)
def test_imports_stay_light(words, absent):
    command = [sys.executable, "-X", "importtime", "-m", "qalgos", *words]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "typer" in imported and imported.isdisjoint(absent)
