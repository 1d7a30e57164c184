"""An appraisal: earths are drawn from the prior, and their data are inverted again, to see what is missed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.appraisal import measures
from fwi_cli.appraisal.linearised import Linearised
from fwi_cli.appraisal.prior import Prior, PriorRoot
from fwi_cli.appraisal.recovery import BandScaling, Recovery
from fwi_cli.appraisal.windows import Window
from fwi_cli.earth.grid import Field, Grid, Model, magnitude
from fwi_cli.errors import RunError

FEWEST_PRODUCTS = 12  # with the Hessian
TEST_PRODUCTS = 40  # for each random test, where there are that many
FEWEST_TESTS = 2
CHECKER_LENGTHS = 2.0  # the size of a square, in the usual resolution lengths
LEAST_NOISE = 1e-6  # of the hardest pull of a test: single precision resolves no more


@dataclass(frozen=True)
class Findings:
    """Of one parameter. Fields are [z, (y,) x], and are 0 at the nodes that were held."""

    prior: Prior
    deviation: Field  # one standard deviation, in the parameter's unit
    lengths: Field  # m, [axis, z, (y,) x]: of resolution
    depth: Field  # m, [(y,) x]: of investigation
    checkerboard: Field  # relative changes
    recovered: Field

    def investigated(self, grid: Grid) -> NDArray[np.bool_]:
        """The nodes that were free, and lie above the depth of investigation."""
        return (self.deviation > 0) & (grid.depths <= self.depth)


@dataclass(frozen=True)
class Appraisal:
    findings: dict[str, Findings]
    band: str  # of the data that it used
    residual: float  # its RMS, over that of the data
    noise: float  # the misfit over this is minus the log-likelihood
    tests: int
    products: int


def appraised(
    grid: Grid,
    model: Model,
    linearised: Linearised,
    priors: dict[str, Prior],
    free: NDArray[np.bool_],
    products: int,
    room: float,
    band: str,
    say: Callable[[str], None],
) -> Appraisal:
    """`free` is [parameter, z, (y,) x]. It takes at most so many `products`, and keeps `room` bytes of them."""
    root, random = PriorRoot(grid, list(priors.values()), free), np.random.default_rng(0)
    tests = max(products // TEST_PRODUCTS - 1, FEWEST_TESTS)
    say(f"Inverting {tests} random earths and a checkerboard, with up to {products} products of the Hessian")
    draws: list[Any] = list(random.choice(np.array([-1, 1], np.float32), (tests, *free.shape)))
    pulls = [root.transposed(linearised.gradient(root(draw), random)) for draw in draws]
    if not (np.isfinite(pulls).all() and np.any(pulls)):
        raise RunError("the data do not depend on the inverted parameters, so there is nothing to appraise")
    noise = max(linearised.noise, LEAST_NOISE * float(np.abs(pulls).max()))
    sides = [pull / noise for pull in pulls]

    def product(values: NDArray[Any]) -> NDArray[Any]:
        return root.transposed(linearised.hessian(root(values))) / noise

    kept = int(np.clip(room / (8 * free.size), tests + 1, products))
    recovery, share = Recovery(product, BandScaling(draws, sides), free.shape, kept), products // (tests + 2)
    solutions = recovery.solved(sides, products - share - tests)
    drawn, recovered = (np.array([root(each) for each in some]).swapaxes(0, 1) for some in (draws, solutions))
    found = [_measured(grid, *each) for each in zip(priors.values(), free, drawn, recovered, strict=True)]
    boards = np.array([_checkerboard(grid, *each) for each in zip(priors.values(), free, found, strict=True)])
    side = root.transposed(linearised.gradient(boards, random)) / noise
    seen = root(recovery.solved([side], share - 1)[0])
    findings = {
        name: Findings(prior, own[0] * magnitude(name, model[name]), *own[1:], board, image.astype(float))
        for (name, prior), own, board, image in zip(priors.items(), found, boards, seen, strict=True)
    }
    return Appraisal(findings, band, linearised.residual_share, noise, tests, products)


def _measured(
    grid: Grid, prior: Prior, free: NDArray[np.bool_], drawn: NDArray[Any], recovered: NDArray[Any]
) -> tuple[Field, Field, Field]:
    """The relative deviation, the resolution lengths, and the depth of investigation."""
    window = Window(free, sigmas := measures.window_sigmas(grid, prior, len(drawn)))
    left = measures.variance_left(drawn, recovered, prior.deviation, window)
    lengths = (
        free
        * grid.spacing
        * np.array([measures.resolution_length(drawn, recovered, axis, window) for axis in range(grid.ndim)])
    )
    depth = measures.investigated_depth(grid, left, free, sigmas)
    return free * prior.deviation * np.sqrt(left), lengths, depth


def _checkerboard(grid: Grid, prior: Prior, free: NDArray[np.bool_], found: tuple[Field, ...]) -> Field:
    """Of sines as high as the prior's deviation. Its squares are just large enough to be seen in the usual place."""
    _, resolution, depth = found
    seen = above if (above := free & (grid.depths <= depth)).any() else free
    sines = []
    for axis, lengths in enumerate(resolution):
        cells = min(CHECKER_LENGTHS * float(np.median(lengths[seen])) / grid.spacing, grid.shape[axis] / 3)
        sines.append(np.sin(np.pi * (np.arange(grid.shape[axis]) + 0.5) / max(math.ceil(cells), 3)))
    return free * prior.deviation * math.prod(np.ix_(*sines))
