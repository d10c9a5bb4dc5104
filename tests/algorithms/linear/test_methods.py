"""Every method by its name, and several right sides in one plan."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qalgos
from qalgos import InputError
from qalgos.circuits.transforms.selection import METHODS
from tests.helpers import distance

NAMES = ["hhl", "qsvt", "kernel", "shifted", "fourier"]
RING = qalgos.circulant(2, {-1: -1, 0: 3, 1: -1}).toarray()
GENERAL = np.array([[3, 1, 0], [-1, 4, 100], [0.01, 0, 50]])


@pytest.mark.parametrize("method", NAMES)
def test_a_named_method_is_the_one_that_runs(method):
    result = qalgos.solve(RING, [1, 2, 0, -1], method=method)
    assert result.route.method == method
    assert distance(result.x, np.linalg.solve(RING, [1, 2, 0, -1])) < 0.01


@pytest.mark.parametrize("A", [[[3, 1], [1, 3]], [[4, 1, 1], [1, 5, 2], [1, 2, 3.5]]], ids=len)
def test_shifted_inversion_takes_any_hermitian_matrix_with_a_dominant_diagonal(A):
    b = np.arange(1.0, len(A) + 1)
    assert distance(qalgos.solve(A, b, method="shifted").x, np.linalg.solve(A, b)) < 0.01


@pytest.mark.parametrize(
    ("method", "A", "options", "reason"),
    [
        ("fourier", GENERAL, {}, "circulant"),
        ("shifted", GENERAL, {}, "Hermitian"),
        ("shifted", [[1, 3], [3, 1]], {}, "but c is"),
        ("shifted", np.ones((2, 2)), {"rcond": 1e-6}, "rcond"),
        ("kernel", np.ones((2, 2)), {"rcond": 1e-6}, "rcond"),
        ("kernel", RING, {"amplify": 1}, "amplification"),
    ],
)
def test_a_method_says_why_it_does_not_fit(method, A, options, reason):
    b = np.arange(1.0, len(A) + 1)
    with pytest.raises(InputError, match=f"'{method}' does not fit.*{reason}.*method='encoded'"):
        qalgos.solve(A, b, method=method, **options)


def test_no_other_module_tests_which_method_it_has():
    names = "|".join(method.name for method in METHODS)
    classes = "|".join(method.__name__ for method in METHODS)
    by_name = rf'(method|solver) (==|!=|in|not in) \(?"({names})"'
    test = re.compile(rf"{by_name}|isinstance\([^)]*\b({classes})\b")
    package = Path(qalgos.__file__).parent
    assert [path.name for path in package.rglob("*.py") if test.search(path.read_text())] == []


@pytest.mark.parametrize("amplify", [0, 1])
@pytest.mark.parametrize("method", ["hhl", "qsvt", "shifted", "fourier", "encoded"])
def test_several_right_sides_are_one_plan(method, amplify):
    B = np.random.default_rng(1).normal(size=(4, 3)) * [1, 1e-3, 0]
    result = qalgos.solve(RING, B, method=method, amplify=amplify)
    assert result.x.shape == (4, 3) and result.resources.runs == 1 and not result.x[:, 2].any()
    truth = np.linalg.solve(RING, B)
    assert all(distance(result.x[:, k], truth[:, k]) < 0.01 for k in range(2))


@pytest.mark.parametrize("method", ["hhl", "encoded"])
def test_each_column_has_its_own_error_bars_and_observable(method):
    B, M = np.array([[1, 2j], [0, 1], [3, -1]]), np.diag([1, -1, 2])
    result = qalgos.solve(GENERAL, B, method=method, observable=M, readout="x", shots=10**6, seed=1)
    X = np.linalg.solve(GENERAL, B)
    assert (np.abs(result.x - X) < 4 * result.uncertainty).all()
    truth = np.einsum("ik,ij,jk->k", X.conj(), M, X).real
    assert (np.abs(result.expectation - truth) < 4 * result.expectation_uncertainty).all()
    assert result.norm[1] == result.columns[1].norm


def test_named_columns_are_matched_by_row_and_saved():
    A = pd.DataFrame([[2, 1], [1, 3]], index=["a", "b"], columns=["a", "b"])
    result = qalgos.solve(A, pd.DataFrame([[0, 1], [1, 0]], index=["b", "a"]), tol=1e-3)
    qalgos.files.write_result(result, "x.csv")
    saved = pd.read_csv("x.csv", index_col="name")
    assert np.allclose(saved.loc[["a", "b"], ["x0", "x1"]], np.linalg.inv(A), atol=1e-3)


def test_least_squares_for_several_columns():
    A, B = np.array([[1, 0], [1, 1], [1, 2]]), np.array([[1, 0], [2, 1], [2, 5]])
    for method in ("hhl", "qsvt"):
        x = qalgos.solve(A, B, rcond=1e-6, method=method).x
        assert distance(x, np.linalg.lstsq(A, B)[0]) < 0.01


@pytest.mark.parametrize("options", [{"refine": True}, {"amplify": True}, {"method": "kernel"}])
def test_what_needs_one_right_side_says_so(options):
    with pytest.raises(InputError, match="right side"):
        qalgos.solve(RING, np.eye(4), **options)


def test_the_two_kinds_of_rounds_have_names_of_their_own():
    amplified = qalgos.solve(RING, [1, 0, 0, 0], amplify=2)
    refined = qalgos.solve(RING, [1, 0, 0, 0], tol=1e-4, refine=True, seed=1)
    assert (amplified.amplification_rounds, amplified.refinement_rounds) == (2, 0)
    assert (refined.amplification_rounds, refined.refinement_rounds) == (0, refined.rounds)
