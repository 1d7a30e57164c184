"""Products with the Hessian, against differences of gradients."""

import numpy as np
import pytest
from helpers import IN_TIME, plan_of
from test_gradient import CASES, EXACT, rough_start

import fwi_cli
from fwi_cli.inversion.optimisers import damped_solution
from fwi_cli.inversion.problem import Problem
from fwi_cli.physics.helmholtz.multifrontal import Factorisation

IN_FREQUENCY = [
    "coarsened",
    "total variation",
    "ground",
    "curved, all three, full grid",
    "staircase",
    "density, held",
    "gardner",
    "phase, source, filters",
    "source, geophones",
]
OTHERS = [
    "coarsened",
    "time, density",
    "time, source, geophones",
    "elastic",
    "acoustic, hybrid, free surface",
    "3D acoustic",
]


def check_products(problem, second_order, tolerance):
    point = problem.begin()
    first, second = np.random.default_rng(1).standard_normal((2, len(point.x))) * (problem.upper > problem.lower)
    product = problem.hessian(point, second_order)
    bent = product(first)
    assert second @ bent == pytest.approx(first @ product(second), rel=10 * tolerance)
    above, below = (problem.evaluate(point.x + step * first).gradient for step in (1e-6, -1e-6))
    assert np.linalg.norm(bent - (above - below) / 2e-6) < tolerance * np.linalg.norm(bent)


@pytest.mark.parametrize("case", IN_FREQUENCY)
def test_newtons_is_symmetric_and_the_derivative_of_the_gradient(small, case):
    plan = plan_of(small, *EXACT, *CASES[case], "inversion.optimizer=newton")
    check_products(plan.problem(rough_start(plan.experiment)), True, 1e-5)


@pytest.mark.parametrize("case", OTHERS)
def test_gauss_and_newtons_is_too_where_the_data_are_fitted(small, case):
    plan = plan_of(small, *EXACT, *CASES[case], "inversion.optimizer=gauss_newton")
    objective, start = plan.objective(0), rough_start(plan.experiment)
    objective.misfit.observed.values[:] = objective.solver.forward(start)
    check_products(
        Problem(objective, plan.stages[0], start), False, 5e-3 if "source" in case else 1e-3
    )  # an estimate is damped


@pytest.mark.parametrize("case", ["time, source, geophones", "phase, source, filters", "time, transport"])
def test_gauss_and_newtons_curves_upwards_far_from_a_fit(small, case):
    plan = plan_of(small, *EXACT, *CASES[case], "model.initial.vp=1700")
    problem = plan.problem(plan.experiment.initial)
    point = problem.begin()
    direction = problem.precondition(point.gradient)
    assert direction @ problem.hessian(point, False)(direction) > 0


@pytest.mark.parametrize("second_order", [False, True])
def test_products_reuse_the_factorisation(small, monkeypatch, second_order):
    plan = plan_of(small, "inversion.optimizer=newton")
    problem = plan.problem(plan.experiment.initial)
    point = problem.begin()
    monkeypatch.setattr(Factorisation, "__init__", lambda *_: pytest.fail("it factorised again"))
    assert point.gradient @ problem.hessian(point, second_order)(point.gradient) != 0


def test_inner_iterations_solve_the_damped_system():
    rng = np.random.default_rng(0)
    root, scales, right_side = rng.standard_normal((6, 6)), rng.uniform(1, 3, 6), rng.standard_normal(6)
    hessian, first = root @ root.T, scales * right_side
    shift = 0.1 * (first @ hessian @ first) / (first @ right_side)
    found = damped_solution(hessian.dot, scales.__mul__, right_side, 6, 0.1, 0)
    np.testing.assert_allclose(found, np.linalg.solve(hessian + np.diag(shift / scales), right_side))
    assert damped_solution((-hessian).dot, scales.__mul__, right_side, 6, 0.1, 0) is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([*IN_TIME, "inversion.optimizer=newton"], '"newton": it is for the frequency domain'),
        (["inversion.inner_iterations=3"], "inner_iterations goes with optimizer"),
    ],
)
def test_what_a_method_cannot_use_is_refused(small, settings, message):
    with pytest.raises(fwi_cli.InputError, match=message):
        fwi_cli.load(small, settings)
