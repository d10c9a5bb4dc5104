import gzip
import io
import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from qalgos import InputError, LimitError
from qalgos.files import read_matrix, read_system, read_vector

A = [[1.5, -2], [0.25, 3]]
BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


@pytest.mark.parametrize(
    "content",
    [
        "1.5,-2\n0.25,3",
        "\ufeff1.5, -2\r\n\r\n0.25, 3\r\n,\r\n",
        "1.5\t-2\r0.25\t3\r",
        "  1.5   -2\n  .25    3e0\n",
        "1,5;-2\n0,25;3\n",
        "1,5 -2\n0,25 3\n",
        "1,5\t-2\n0,25\t3\n",
        '"1,5","-2"\n"0,25","3"\n',
        "sep=;\n1.5;-2;\n0.25;3;\n",
        "3/2,\u22122\n1/4,+3\n",
        "Matrix 2 by 2; saved today\n\nx1,x2\n1.5,-2\n0.25,3\n",
        "Stiffness, 2024\nx y\n1.5 -2\n0.25 3\n",
        "i,j\n1.5,-2\n0.25,3\n",
        ",0,1\n0,1.5,-2\n1,0.25,3\n",
        '"","V1","V2"\n"1",1.5,-2\n"2",0.25,3\n',
        ",a,b\nfirst,1.5,-2\nsecond,0.25,3\n",
        ",,\n,1.5,-2\n,0.25,3\n",
        "# made by hand\n1.5D0 -2 # top\n0.25 3\n",
        "[[ 1.5 -2. ]\n [ 0.25 3. ]]",
        "[1.5 -2; 0.25 3]",
        "A=[1.5,-2;0.25,3];",
        "A = np.array([[1.5, -2], [0.25, 3],])",
        '{"A": [["3/2", -2], [0.25, 3]]}',
        "1.5,-2\n0.25,3".encode("utf-16"),
        "1.5,-2\n0.25,3".encode("utf-16-be"),
        "Größe;Maß\n1,5;\u20132\n0,25;3".encode("cp1252"),
        gzip.compress(b"1.5,-2\n0.25,3", mtime=0),
        "\ufeff"
        + BANNER.upper()
        + "% note\r\n\r\n2 2 4\r\n1 1 1.5\n1 2 \u22122\n2 1 .25\n2 2 3\n\n",
    ],
    ids=repr,
)
def test_files_as_people_save_them(saved, content):
    np.testing.assert_array_equal(dense(read_matrix(saved(content))), A)


@pytest.mark.parametrize(
    "content",
    [
        "1+2i,-i\n3j,4",
        "1 + 2i  -1i\n3i 4",
        "(1+2j) (0-1j)\n(0+3j) (4+0j)",
        "[[[1,2],[0,-1]],[[0,3],[4,0]]]",
    ],
)
def test_complex_entries(saved, content):
    np.testing.assert_array_equal(read_matrix(saved(content)), [[1 + 2j, -1j], [3j, 4]])


@pytest.mark.parametrize(
    "content",
    [
        "1.5,-2,3",
        "1.5\n-2\n3",
        "b\n1,5\n-2\n3",
        "1,5;\n-2;\n3;",
        "1,5;-2;3",
        "[1.5,-2,3]",
        ",b\n0,1.5\n1,-2\n2,3",
    ],
)
def test_vector_as_row_or_column(saved, content):
    np.testing.assert_array_equal(read_vector(saved(content)), [1.5, -2, 3])


@pytest.mark.parametrize("sparse", [True, False])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("field", ["real", "integer", "complex"])
def test_matrix_market_agrees_with_scipy(tmp_path, field, symmetry, sparse):
    rng = np.random.default_rng(1)
    M = rng.integers(-5, 5, (4, 4)) * {"real": 0.5, "integer": 1, "complex": 1 + 2j}[field]
    M = {"symmetric": M + M.T, "skew-symmetric": M - M.T, "hermitian": M + M.conj().T}.get(
        symmetry, M
    )
    scipy.io.mmwrite(
        tmp_path / "m.mtx", scipy.sparse.coo_array(M) if sparse else M, symmetry=symmetry
    )
    np.testing.assert_array_equal(dense(read_matrix(tmp_path / "m.mtx")), M)


def test_pattern_entries_are_ones(saved):
    text = "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n"
    np.testing.assert_array_equal(read_matrix(saved(text)).toarray(), [[1, 1], [1, 0]])


def test_numpy_files(tmp_path):
    np.save(tmp_path / "a.npy", A)
    np.savez(tmp_path / "both.npz", b=[1, 2], A=A)
    scipy.sparse.save_npz(tmp_path / "sparse.npz", scipy.sparse.csr_array(A))
    for name in ("a.npy", "both.npz", "sparse.npz"):
        np.testing.assert_array_equal(dense(read_matrix(tmp_path / name)), A)
    np.testing.assert_array_equal(read_system(tmp_path / "both.npz")[1], [1, 2])


def test_pickles_are_never_loaded(tmp_path, saved):
    np.save(tmp_path / "a.npy", np.array([{}], dtype=object))
    for path in (tmp_path / "a.npy", saved(pickle.dumps(A), "b.npy")):
        with pytest.raises(InputError, match="never loaded"):
            read_matrix(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1.0e+03 *\n2.0 0.2\n0.2 3.0\n", "line 1.*MATLAB"),
        ("sqrt(2),1\nsqrt(3),2\n", "line 1, column 1"),
        ("x,y\n", "no numbers"),
        ("1,2\n3\n", "line 2 has 1"),
        ("1,2\n\n3,nan\n", "line 3, column 2.*NaN"),
        ("1,1/0\n3,4\n", "line 1, column 2.*infinite"),
        ("l,2\n3,4\n", "line 1, column 1"),
        ("1,2x\n3,4\n", "line 1, column 2"),
        ("1,,2\n3,4,5\n", "line 1, column 2 is empty"),
        ("1,2\n3,4\ntotal,6\n", "line 3"),
        ("1,234\t2\n3\t4\n", "line 1.*ambiguous"),
        ("1.234;2\n3;4\n", "line 1.*ambiguous"),
        ("1,5;2.5\n3;4\n", "one mark"),
        ("0,1\n5,2\n3,4\n", "ambiguous.*header=True"),
        ('{"A": [[1, 2], [3, 4]', "line 1.*JSON"),
        ('{"x": [[1]], "y": [[2]]}', "ambiguous"),
        ("[[1, null], [3, 4]]", r"A\[0\]\[1\]"),
        (BANNER + "2 2 2\n1 1 1\n", "announces 2"),
        (BANNER + "2 2 1\n0 1 1\n", "line 3.*count from 1"),
        (BANNER + "2 2 1\n1 1 1,5\n", "line 3 has a comma"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "ambiguous"),
        (b"\x93NUMPY\x01", "damaged"),
        (b"PK\x03\x04", "damaged"),
    ],
    ids=repr,
)
def test_bad_files_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read_matrix(saved(content))


def test_options_settle_ambiguities(saved):
    assert read_matrix(saved("1,234\t2\n3\t4\n"), decimal=",")[0, 0] == 1.234
    assert read_matrix(saved("1,234\t2\n3\t4\n"), decimal=".")[0, 0] == 1234
    assert read_matrix(saved("0,1\n5,2\n3,4\n"), header=True).shape == (2, 2)
    assert read_matrix(saved("0,1\n5,2\n3,4\n"), header=False).shape == (3, 2)


def test_headers_that_claim_a_huge_size(saved):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    array = "%%MatrixMarket matrix array real general\n1000000 1000000\n1\n"
    for content in (header.getvalue(), array, BANNER + f"{10**30} {10**30} 1\n1 1 1\n"):
        with pytest.raises(LimitError, match="needs"):
            read_matrix(saved(content))


def test_commas_under_a_two_column_heading_are_no_decimal_marks(saved):
    np.testing.assert_array_equal(read_vector(saved(",0\n0,5\n1,7")), [5, 7])
    with pytest.raises(InputError, match="one row or column"):
        read_vector(saved("node,b\n10,5\n20,7"))


def test_grouped_thousands_between_tabs(saved):
    matrix = read_matrix(saved("1 000,5\t2\n3\t4\u00a0000,5"))
    np.testing.assert_array_equal(matrix, [[1000.5, 2], [3, 4000.5]])


@pytest.mark.parametrize("header", ["", "a title"])
def test_a_large_table(tmp_path, header):
    M = np.random.default_rng(0).normal(size=(40, 40))
    np.savetxt(tmp_path / "m.csv", M, delimiter=",", header=header)
    np.testing.assert_array_equal(read_matrix(tmp_path / "m.csv"), M)
