"""The line search and the optimisers on functions whose minima are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

from fwi_cli.compute.workers import Workers
from fwi_cli.inversion.line_search import strong_wolfe
from fwi_cli.inversion.optimisers import conjugate_gradients, lbfgs, steepest
from fwi_cli.inversion.problem import Point, Problem


class Toy(Problem):
    objective = SimpleNamespace(trial=None, workers=Workers(1))

    def __init__(self, function, size, lower=-np.inf, upper=np.inf):
        self.function, self.lower, self.upper = function, np.full(size, lower), np.full(size, upper)

    def evaluate(self, x):
        return Point(x, *self.function(x))

    def precondition(self, gradient):
        return gradient


def rosenbrock(x):
    return optimize.rosen(x), optimize.rosen_der(x)


def bowl(x):
    return np.cosh(10 * (x - 0.1)).sum(), 10 * np.sinh(10 * (x - 0.1))


@pytest.mark.parametrize("step", [1e-4, 0.1, 100.0])
@pytest.mark.parametrize("curvature", [0.1, 0.9])
def test_a_first_step_1000_times_off_still_meets_the_strong_wolfe_conditions(step, curvature):
    problem = Toy(bowl, 3)
    start = problem.evaluate(np.zeros(3))
    found = strong_wolfe(problem, start, np.ones(3), step, curvature)
    assert found.value < start.value
    assert abs(found.gradient.sum()) <= curvature * abs(start.gradient.sum())


def test_a_trial_that_is_not_a_number_shortens_the_step():
    problem = Toy(lambda x: bowl(x) if x.max() < 0.12 else (np.nan, x * np.nan), 3)
    start = problem.evaluate(np.zeros(3))
    assert strong_wolfe(problem, start, np.ones(3), 0.5, 0.9).value < start.value


def test_no_step_is_taken_uphill_or_from_a_minimum():
    problem = Toy(bowl, 3)
    assert strong_wolfe(problem, problem.evaluate(np.zeros(3)), -np.ones(3), 0.1, 0.9) is None
    assert lbfgs(problem, problem.evaluate(np.full(3, 0.1)), []) is None


@pytest.mark.parametrize("upper", [2.0, 0.6])
def test_lbfgs_finds_scipys_bounded_minimum(upper):
    problem = Toy(rosenbrock, 6, -1.0, upper)
    point, memory = problem.evaluate(np.zeros(6)), []
    for _ in range(150):
        if (found := lbfgs(problem, point, memory)) is None:
            break
        assert found[0].value < point.value
        point, memory = found
    expected = optimize.minimize(rosenbrock, np.zeros(6), jac=True, bounds=[(-1, upper)] * 6, tol=1e-14).x
    np.testing.assert_allclose(point.x, expected, atol=1e-4)


def test_conjugate_gradients_solve_a_quadratic_in_as_many_steps_as_it_has_unknowns():
    weights, target = np.array([1.0, 3, 10, 30, 100]), np.full(5, 0.1)
    problem = Toy(lambda x: (weights @ (x - target) ** 2 / 2, weights * (x - target)), 5)
    problem.curvature = lambda _, direction: weights @ direction**2

    def after_five(optimiser):
        point, memory = problem.evaluate(np.zeros(5)), []
        for _ in range(5):
            point, memory = optimiser(problem, point, memory)
        return np.abs(point.x - target).max()

    assert after_five(conjugate_gradients) < 1e-9
    assert after_five(steepest) > 0.01
