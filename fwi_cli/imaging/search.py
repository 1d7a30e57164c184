"""Global searches over a few parameters, each from 0 to 1 (Singh, 2016, chapter 2)."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import RunError

POPULATION = 10  # for each parameter
STRATEGY = "rand1bin"  # greedier ones settle in the wrong valley
POLISH = 0.2  # the share of the trials that refine the best model, by a simplex


@dataclass(frozen=True, eq=False)
class Trials:
    shares: NDArray[np.float64]  # [trial, parameter]
    misfits: NDArray[np.float64]

    @property
    def best(self) -> NDArray[np.float64]:
        return self.shares[self.misfits.argmin()]


class _SpentError(Exception):
    """SciPy's own limits are not exact."""


def search(misfit: Callable[[NDArray[np.float64]], float], size: int, method: str, count: int, seed: int) -> Trials:
    """At most `count` trials of `size` parameters."""
    from scipy import optimize, stats

    tried: list[tuple[NDArray[np.float64], float]] = []

    def recorded(shares: NDArray[np.float64]) -> float:
        if len(tried) == limit:
            raise _SpentError
        if not np.isfinite(value := misfit(shares)):
            raise RunError("the search met a model whose misfit is not a number; narrow its bounds")
        tried.append((shares.copy(), value))
        return value

    box, limit = [(0.0, 1.0)] * size, count - int(POLISH * count)
    with contextlib.suppress(_SpentError):
        if method == "annealing":
            optimize.dual_annealing(recorded, box, maxiter=count, seed=seed, no_local_search=True)
        elif method == "evolution":
            optimize.differential_evolution(
                recorded, box, strategy=STRATEGY, maxiter=count, popsize=POPULATION, seed=seed, polish=False
            )
        else:
            for shares in stats.qmc.LatinHypercube(size, seed=seed).random(limit):
                recorded(shares)
    limit, best = count, min(tried, key=lambda trial: trial[1])[0]
    with contextlib.suppress(_SpentError):
        optimize.minimize(recorded, best, method="Nelder-Mead", bounds=box)
    return Trials(*map(np.array, zip(*tried, strict=True)))
