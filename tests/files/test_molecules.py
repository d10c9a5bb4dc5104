import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import qalgos
from qalgos import InputError, LimitError, QalgosWarning
from qalgos.algorithms.phase.inputs import read_state
from qalgos.files import read_matrix, read_vector
from qalgos.inputs.operators import read_dense
from qalgos.inputs.text import Typed

EXAMPLES = Path(__file__).parents[2] / "examples"
H2 = (EXAMPLES / "h2.fcidump").read_text(encoding="utf-8")


def read(text, name="data"):
    return read_matrix(Typed(name, text.encode()))


def build_annihilators(modes):
    """From their action on occupation numbers, with no Pauli matrix."""
    a = np.zeros((modes, 2**modes, 2**modes))
    for p, n in itertools.product(range(modes), range(2**modes)):
        if n >> p & 1:
            a[p, n - 2**p, n] = (-1) ** (n % 2**p).bit_count()
    return a


def draw_molecule(size, repeated):
    rng = np.random.default_rng(size)
    one, two = rng.normal(size=(size,) * 2), rng.normal(size=(size,) * 4)
    one = one + one.T
    for axes in [(1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)]:
        two = two + two.transpose(axes)
    lines = [f"&FCI NORB={size},NELEC=2 /", "-3.5 1 0 0 0", "0.25 0 0 0 0"]
    for (p, q, r, s), value in np.ndenumerate(two):
        if repeated or (p >= q and r >= s and (p, q) >= (r, s)):
            lines.append(f"{value} {p + 1} {q + 1} {r + 1} {s + 1}")
    lines += [f"{v} {p + 1} {q + 1} 0 0" for (p, q), v in np.ndenumerate(one) if repeated or p >= q]
    return one, two, "\n".join(lines)


@pytest.mark.parametrize("repeated", [False, True])
@pytest.mark.parametrize("size", [1, 3])
def test_fcidump_agrees_with_fock_space(size, repeated):
    one, two, text = draw_molecule(size, repeated)
    a, expected = build_annihilators(2 * size), 0.25 * np.eye(4**size)
    for p, q in np.ndindex(2 * size, 2 * size):
        if p % 2 == q % 2:
            expected += one[p // 2, q // 2] * a[p].T @ a[q]
            for r, s in np.ndindex(2 * size, 2 * size):
                if r % 2 == s % 2:
                    value = two[p // 2, q // 2, r // 2, s // 2] / 2
                    expected += value * a[p].T @ a[r].T @ a[s] @ a[q]
    np.testing.assert_allclose(read(text).to_matrix(), expected, atol=1e-11)


def test_ten_orbitals():
    H = read(draw_molecule(10, False)[2])
    assert H.num_qubits == 20
    assert not H.coeffs.imag.any()


@pytest.mark.parametrize(
    "text",
    [
        H2,
        H2.lower().replace("\n", "\r\n"),
        H2.replace("&END", "/").replace("\n", "\r"),
        H2.replace("&", "$").replace("=", " = ").replace("  ", "\t"),
        H2.replace("0.6744887663", "6.744887663D-01").replace("ISYM=1", "UHF=.FALSE."),
    ],
    ids=range(5),
)
def test_fcidump_as_programs_write_it(text):
    H = read(text)
    assert H.occupied == {0, 1}
    expected = read_matrix(EXAMPLES / "h2.txt").to_matrix()
    np.testing.assert_allclose(H.to_matrix(), expected, atol=1e-8)


def test_hartree_fock_follows_spin_and_energy():
    assert read(H2.replace("MS2=0", "MS2=2")).occupied == {0, 2}
    assert read(H2.replace("NELEC=2, MS2=0", "NELEC=3, MS2=-1")).occupied == {0, 1, 3}
    assert read(H2.replace("-0.4759", "-2.4759")).occupied == {2, 3}
    assert read(H2.replace("NELEC=2,", "")).occupied is None


@pytest.mark.parametrize("head", ["", "FermionOperator:\n", "fermionoperator :\r\n\r\n"])
def test_fermion_operator_agrees_with_fock_space(head):
    text = head + "(0.5-2j) [2^ 0] +\n-1e-1 [] +\n3j [1 2^ 0^ 1^] +\n2 [1 1] - [0]"
    a = build_annihilators(3)
    expected = (0.5 - 2j) * a[2].T @ a[0] - 0.1 * np.eye(8) - a[0]
    expected += 3j * a[1] @ a[2].T @ a[0].T @ a[1].T
    np.testing.assert_allclose(read(text).to_matrix(), expected, atol=1e-14)
    np.testing.assert_allclose(read_dense(text, "H"), expected, atol=1e-14)


def test_saved_qubit_operator():
    H = read("QubitOperator:\n(0.5+0j) [] +\n-2 [X0 Z2]")
    assert dict(H.to_list()) == {"III": 0.5, "ZIX": -2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (H2.replace("&END", ""), "FCIDUMP, line 2.*no end"),
        (H2.replace("NORB=2", "NORB=x"), "FCIDUMP, line 2.*NORB"),
        (H2.replace("NORB=2", "NORB=1"), "FCIDUMP, line 7.*orbitals 1 to 1"),
        (H2.replace("MS2=0", "MS2=1"), "FCIDUMP, line 2.*MS2=1"),
        (H2.replace("ISYM=1", "IUHF=1"), "FCIDUMP, line 4.*unrestricted"),
        (H2.replace("0.6744887663", "(0.67,0.1)"), "FCIDUMP, line 6.*complex"),
        (H2.replace("0.6744887663", "0.6x"), "FCIDUMP, line 6.*0.6x"),
        (H2 + "0.3 1 2 2 1", "FCIDUMP, line 13.*line 7"),
        (H2.partition(" -1.25")[0], "FCIDUMP, line 9.*one-electron"),
        ("FermionOperator:\n1 [0^ 0] +\n", "FermionOperator, line 2.*missing"),
        ("1 [0^ 0] +\n2 [1^ x]", "FermionOperator, line 2"),
        ("QubitOperator:\n1 [X0] +\n2 [Q1]", "QubitOperator, line 3"),
        ("1 [X0] +\n2 [Q1]", "QubitOperator, line 2"),
        ("BosonOperator:\n1 [0^ 0]", "BosonOperator"),
        ("1.0 [q0 p0]", "QuadOperator"),
        ("1.0 (0, 1) +\n2.0 (1, 2)", "MajoranaOperator"),
        ("() 0.5\n((0, 1), (0, 0)) -1.25", "InteractionOperator"),
        ("// Bell\nOPENQASM 2.0;\nqreg q[2];", "line 2.*OpenQASM"),
        ("p cnf 2 2\n1 2 0\n-1 2 0", "line 1.*DIMACS"),
        ("-----BEGIN PUBLIC KEY-----\n1234", "line 1.*PEM"),
    ],
    ids=range(20),
)
def test_a_known_format_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_limits_and_doubts():
    for text in (H2.replace("NORB=2", "NORB=500"), "1 [99^ 0]", f"1 [{'0^ 0 ' * 20}]"):
        with pytest.raises(LimitError):
            read(text)
    with pytest.warns(QalgosWarning, match="core energy"):
        read(H2.partition("  0.7137")[0])
    with pytest.raises(InputError, match="FCIDUMP"):
        read_vector(EXAMPLES / "h2.fcidump")


def test_the_state_defaults_to_hartree_fock():
    result = qalgos.estimate_eigenvalues(read(H2), precision=0.1)
    assert result.eigenvalues[result.weights.argmax()] == pytest.approx(-1.1373, abs=0.05)
    with pytest.raises(InputError, match="needs a state"):
        qalgos.plan_eigenvalues("1 [0^ 0]")


def test_the_qubits_that_are_1():
    for ones in ([0, 2], {0, 2}, (2, 0), np.array([0, 2]), range(0, 3, 2)):
        assert Statevector(read_state(ones, 3)).equiv(Statevector.from_label("101"))
    assert Statevector(read_state([0, 1], 1)).equiv([0, 1])  # Amplitudes.
    assert qalgos.estimate_phase(np.diag([1, 1, 1j, 1]), [1], bits=3).phase == pytest.approx(0.25)
    with pytest.raises(InputError, match=r"give \[0, 1\]"):
        read_state([1, 1, 0, 0], 4)
    with pytest.warns(QalgosWarning, match="qubits 0 and 1"):
        read_state([1, 0], 2)


@pytest.mark.parametrize("state", [[], ["0011"], ["[0, 1]"]])
def test_the_shell_names_the_qubits_that_are_1(cli, state):
    flags = "--hamiltonian", "--precision", 0.2, "--json"
    done = cli("phase", EXAMPLES / "h2.fcidump", *state, *flags)
    assert "0011: [0, 1]" in done.stderr
    found = json.loads(done.stdout)
    assert found["eigenvalues"][np.argmax(found["weights"])] == pytest.approx(-1.1373, abs=0.1)


@pytest.mark.parametrize("precision", [0.2, 0.02])
def test_no_eigenvalue_is_listed_below_the_ground_state(precision):
    H = read(H2)
    ground = np.linalg.eigvalsh(read_dense(H, "H"))[0]
    found = qalgos.estimate_eigenvalues(H, precision=precision).eigenvalues
    assert found[0] == pytest.approx(ground, abs=precision / 2)
