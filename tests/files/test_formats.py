"""Problems as people keep them."""

import io
import json
import random
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from qiskit.quantum_info import SparseObservable, SparsePauliOp

import qalgos
from qalgos import InputError, LimitError, QalgosWarning
from qalgos.algorithms.counting.formulas import parse_dimacs
from qalgos.files import read_matrix, read_system, read_vector

A, B = np.array([[5.0, 2, 0], [2, 6, -1], [0, -1, 7]]), np.array([3.0, -4, 9])


def saved(content, name="data.txt"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else np.asarray(matrix)


BOEING = """A symmetric matrix with a right side                                    DEMO
             5             1             1             2             1
RSA                        3             3             5             0
(4I1)           (5I2)           (1P,3D10.3)         (3F5.1)
F                          1             0
1356
 1 2 2 3 3
 5.000D+00 2.000D+00 6.000+000
-1.000D+00    70.000
   30 -4.0  9.0
"""
OCTAVE = """# Created by Octave
# name: note
# type: string
# elements: 1
# length: 2
hi

# name: A
# type: sparse matrix
# nnz: 7
# rows: 3
# columns: 3
1 1 5
2 1 2
1 2 2
2 2 6
3 2 -1
2 3 -1
3 3 7

# name: b
# type: matrix
# ndims: 2
 3 1
 3
 -4
 9
"""
SYSTEMS = [
    BOEING,
    OCTAVE,
    "u,v,w,b\n5,2,0,3\n2,6,-1,-4\n0,-1,7,9\n",
    "u;v;w;;RHS\n5;2;0;;3\n2;6;-1;;-4\n0;-1;7;;9,0\n",
    "b,u,v,w\nV,ohm,ohm,ohm\n3,5,2,0\n-4,2,6,-1\n9,0,-1,7\n",
    "5 2 0 | 3\n2 6 -1 | -4\n0 -1 7 | 9\n",
    '$5.00,2,0,=,3\n2,6,(1.00),=,4-\n0,"($1.00)",7,=,9\n',
    "5x + 2y = 3\n2x + 6y - z = -4\n7z - y = 9\n",
    "Loop equations\n(1) 2*i2 + 5*i1 - 3 = 0\n(2) 2(i1 + 3i2 + 2) = i3\n(3) 14i3/2 = 9 + i2,\n",
    "5,0 a + 2 b = 3; 2 a + 6 b \u2212 c = \u22124; 0,7e1 c - b = 9",
]


@pytest.mark.parametrize("text", SYSTEMS, ids=lambda text: text[:20])
def test_a_system_in_one_file(text):
    matrix, b = read_system(saved(text))
    assert (dense(matrix) == A).all() and (b == B).all()


TRIPLETS = [(i, j, A[i, j]) for i, j in np.argwhere(A)]


@pytest.mark.parametrize(
    ("head", "first", "layout"),
    [("row,col,value\n", 0, None), ("i,j,v\n", 1, None), ("3,3,7\n", 1, None), ("", 0, "triplets")],
)
def test_triplets(head, first, layout):
    text = head + "".join(f"{i + first},{j + first},{v}\n" for i, j, v in TRIPLETS)
    assert (dense(read_matrix(saved(text), layout=layout)) == A).all()


def test_a_square_table_of_triplets_draws_a_warning():
    with pytest.warns(QalgosWarning, match="layout='triplets'"):
        assert read_matrix(saved("1 1 4\n2 1 1\n2 2 3\n")).shape == (3, 3)
    assert read_matrix("data.txt", layout="matrix").shape == (3, 3)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("0 0 4\n0 1 1\n1 0 1\n1 1 3\n", "triplets"),
        ("4 1 1\n1 3 1\n", "augmented"),
        ("1 4 1\n2 1 3\n", "indexed"),
    ],
)
def test_a_table_that_does_not_tell_names_its_readings(cli, text, option):
    done = cli("solve", saved(text))
    assert done.exit_code == 2 and f"--layout {option}" in done.stderr
    x = json.loads(cli("solve", "data.txt", "--layout", option, "--json", "--tol", 1e-4).stdout)[
        "x"
    ]
    assert x == pytest.approx([2 / 11, 3 / 11], abs=1e-4)


def test_least_squares_on_triplets_draws_a_warning(cli):
    assert "triplets" in cli("solve", saved("0 0 4\n0 1 1\n1 0 1\n1 1 3\n"), "--rcond", 1e-8).stderr


def test_complex_octave_text():
    text = "# name: M\n# type: complex matrix\n# rows: 2\n# columns: 2\n (2,-1) (0,1)\n (3,0) 5\n"
    assert (read_matrix(saved(text)) == [[2 - 1j, 1j], [3, 5]]).all()
    with pytest.raises(InputError, match="permutation"):
        read_matrix(saved("# name: P\n# type: permutation matrix\n# size: 2\n# orient: c\n1\n0\n"))


def test_harwell_boeing_as_scipy_writes_it():
    scipy.io.hb_write("m.rua", scipy.sparse.csc_array(np.triu(A)))
    assert (dense(read_matrix("m.rua")) == np.triu(A)).all()


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}], ids=str)
def test_matlab_files(options):
    scipy.io.savemat("m.mat", {"A": scipy.sparse.csc_array(A), "b": B, "K": 2 * A}, **options)
    matrix, b = read_system("m.mat")
    assert (dense(matrix) == A).all() and (b == B).all()
    assert (read_matrix("m.mat", sheet="K") == 2 * A).all()


def test_matlabs_problem_struct_and_newest_version():
    scipy.io.savemat("p.mat", {"Problem": {"title": "x", "A": scipy.sparse.csc_array(A), "id": 3}})
    assert (dense(read_matrix("p.mat")) == A).all()
    with pytest.raises(InputError, match=r"7\.3.*-v7"):
        read_matrix(saved(b"MATLAB 7.3 MAT-file" + bytes(600), "n.mat"))


def test_limits_apply_after_decompression(monkeypatch):
    for module in ("qalgos.host.limits", "qalgos.files.matlab"):
        monkeypatch.setattr(f"{module}.MAX_FILE_BYTES", 10**5)
    packed = zlib.compress(bytes(10**6))
    head = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed))
    with zipfile.ZipFile("bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(10**6))
    for path in (saved(head + packed, "bomb.mat"), "bomb.xlsx"):
        with pytest.raises(LimitError, match="unpacked"):
            read_matrix(path)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_workbooks(suffix):
    names, path = [10, 20, 30], f"book.{suffix}"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(A, names, names).to_excel(book, sheet_name="Stiffness", startrow=2, startcol=1)
        pd.Series(B, names, name="load")[::-1].to_excel(book, sheet_name="Loads")
    with pytest.raises(InputError, match=r"Stiffness.*sheet="):
        read_matrix(path)
    matrix, b = read_system(path, sheet="Stiffness", rhs_sheet="2")
    assert (matrix == A).all() and (b == B).all() and matrix.columns == ("10", "20", "30")


def test_cells_as_spreadsheets_hold_them():
    book = openpyxl.Workbook()
    for row in (["Matrix of 2026"], [], [1.234, "\u22122,5"], [" 3 ", 4]):
        book.active.append(row)
    book.save("a.xlsx")
    assert (read_matrix("a.xlsx") == [[1.234, -2.5], [3, 4]]).all()
    book.active["XFD1048576"] = 1
    book.save("a.xlsx")
    with pytest.raises((LimitError, InputError)):
        read_matrix("a.xlsx")


H = SparsePauliOp(["III", "IIZ", "YXI"], [-1.5, 0.25, -0.5])
PAULIS = [
    repr(H),
    str(H.to_list()),
    repr(SparseObservable.from_sparse_pauli_op(H)),
    "III -1.5\nIIZ 0.25\nYXI -0.5",
    "Pauli,weight\nIII,-1.5\nIIZ,0.25\nYXI,-0.5",
    "III;-1,5\nIIZ;0,25\nYXI;-0,5",
    "-1.5 III\n0.25 IIZ\n-0.5 YXI",
    '{"III": -1.5, "IIZ": 0.25, "YXI": -0.5}',
    "-1.5 * III\n+ 0.25 * IIZ\n- 0.5 * YXI",
    "(-1.5+0j) [] +\n(0.25+0j) [Z0] +\n(-0.5+0j) [X1 Y2]",
    "  (-1.5) [I0]\n+ (0.25) [Z0]\n+ (-0.5) [X1 Y2]",
    "(\n    -1.5 * I([0, 1, 2])\n  + 0.25 * Z(0)\n  + -0.5 * (X(1) @ Y(2))\n)",
    "H = -1.5 + 0.25 * (PauliZ(wires=[0]) - 2 * PauliX(wires=[1]) @ PauliY(wires=[2]))",
]


@pytest.mark.parametrize("text", PAULIS, ids=lambda text: text[:24])
def test_pauli_sums(text):
    assert read_matrix(saved(text)).equiv(H)


def test_a_vector_may_be_named_like_paulis():
    assert read_vector(saved("X,1\nY,2\nZ,3")).index == ("X", "Y", "Z")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x*y + z = 1\nx = 2", "line 1.*x·y.*not linear"),
        (",p,q\np,,2\nq,3,4", "line 2.*empty"),
        (",p,q\np,1,2\nq,3,4\nTotal,4,6", "line 4 is the total"),
        ("x^2 = 4", "line 1"),
        ("x + y = 1\nx² = 4", "line 2"),
        ("x + y = 1\nsin(x) = 0", "line 2"),
        ("x + y = 1\nx - y\nx = 0", "line 2.*equals"),
        ("2e-1 = f\ne + f = 1", "ambiguous"),
        ("0.5 * XX + 0.5 * Z", "differ in length"),
        ("0.5 [X0 Z0]", "twice"),
        (BOEING.rpartition("-1.0")[0], "ends before"),
        (OCTAVE.replace("nnz: 7", "nnz: 8"), "do not match"),
    ],
    ids=lambda text: text[:20],
)
def test_what_cannot_be_read_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read_system(saved(text))


CNF = "p cnf 3 2\n1 2 0\n-1 3 0\n"


@pytest.mark.parametrize(
    ("text", "word"),
    [
        (CNF + "c p show 1 2 0\n", "projected"),
        ("c ind 1 0\n" + CNF, "projected"),
        (CNF.replace("3 2", "3 2 1"), "projected"),
        (CNF + "c p weight 1 0.3 0\n", "weighted"),
        (CNF + "w 1 0.3\n", "weighted"),
        ("c t wmc\n" + CNF, "weighted"),
    ],
)
def test_dimacs_lines_that_change_the_question(text, word):
    with pytest.raises(InputError, match=word):
        qalgos.count(text)


def test_dimacs_lines_that_do_not():
    assert qalgos.count("c t mc\nc independent of 3 things\nc p show 1 2 3 0\n" + CNF).count == 4


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        stop = start + rng.choice([0, 1, 1, 4, 40])
        pieces = [b"", data[start:stop] * 3, bytes([rng.randrange(256)]), b"9" * 30, b"1e999"]
        data[start:stop] = rng.choice(pieces + [bytes([c]) for c in b'\n ,;-.()[]=|"#0j/*'])
    return bytes(data)


def as_bytes(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


SAMPLES = [
    *(text.encode() for text in SYSTEMS + PAULIS),
    b",a,b\na,1.5,2\nb,3,(4.0)\n",
    b"i,j,v\n1,1,2\n2,2,3\n1,2,1\n",
    b'{"index": ["a", "b"], "columns": ["a", "b"], "data": [[1, 2], [3, "4/3"]]}',
    b"%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 1 1\n2 1 3\n",
    as_bytes(lambda file: np.save(file, A)),
]


@pytest.mark.filterwarnings("ignore::qalgos.errors.QalgosWarning")
@pytest.mark.parametrize("rounds", [60, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", range(len(SAMPLES)))
def test_a_mutated_file_gives_a_value_or_a_clear_error(seed, rounds):
    rng, refused = random.Random(seed), 0
    for _ in range(rounds):
        try:
            path = saved(mutated(SAMPLES[seed], rng))
            value = read_system(path)[0] if rng.random() < 0.8 else read_vector(path)
            assert value is not None
        except (InputError, LimitError):
            refused += 1
    assert refused and read_system(saved(SAMPLES[seed]))[0] is not None


def test_a_mutated_formula_likewise():
    rng, refused = random.Random(1), 0
    for _ in range(1000):
        try:
            parse_dimacs(mutated(f"c p show 1 2 3 0\n{CNF}".encode(), rng).decode("latin-1"))
        except InputError:
            refused += 1
    assert 0 < refused < 1000
