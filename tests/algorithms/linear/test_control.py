"""A loop of corrections says when steps along the plain residual would have done as well."""

import numpy as np
import pytest

import qalgos
from benchmarks.controls import leave_out_the_inversion
from benchmarks.equations import pendulum
from qalgos.numerics.control import measure_step

SMALL = [[2, 1], [1, 3]], [1, 0]


def test_a_step_leaves_what_least_squares_leaves():
    residual, image = np.random.default_rng(1).normal(size=(2, 5))
    left = np.linalg.lstsq(image[:, None], residual)[1][0] ** 0.5 / np.linalg.norm(residual)
    assert measure_step(residual, image) == pytest.approx(left)


def test_the_circuit_gets_the_credit_that_it_has_earned():
    result = qalgos.solve(*SMALL, tol=1e-4, refine=True, seed=1)
    assert result.control.helped and result.control.corrections == result.rounds
    assert result.control.digits == pytest.approx(-np.log10(result.residual))
    assert "did not help" not in result.summary()["control"]


def test_near_the_identity_the_circuit_does_not_help():
    result = qalgos.solve([[1, 1e-3], [0, 1]], [1, 1], tol=1e-6, refine=True, seed=1)
    assert result.control.matched == result.rounds and not result.control.helped
    assert "did not help" in result.summary()["control"]
    assert result.to_dict()["control"]["matched"] == result.rounds


def test_refinement_without_its_inversion_says_so():
    with leave_out_the_inversion():
        result = qalgos.solve(*SMALL, tol=1e-3, refine=True, seed=1)
    assert result.x == pytest.approx([0.6, -0.2], abs=1e-3) and not result.control.helped


def test_newtons_method_without_its_inversion_says_so():
    problem = pendulum, (0, 0.3), [np.pi / 2, 0]
    assert qalgos.solve_ivp(*problem).control.helped
    with leave_out_the_inversion():
        result = qalgos.solve_ivp(*problem)
    assert not result.control.helped and "as well as the circuits" in result.message
