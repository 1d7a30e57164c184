"""An appraisal, in plain words."""

import numpy as np
from numpy.typing import ArrayLike

from fwi_cli.appraisal.appraisal import Appraisal, Findings
from fwi_cli.earth.grid import UNITS, Grid
from fwi_cli.rounding import rounded

CAVEAT = (
    "This appraisal is linearised about the result. So it cannot see a skipped cycle, or physics that does not suit "
    "the data: read the verdict first."
)


def _about(values: ArrayLike) -> str:
    """Their median, to two digits."""
    return f"{rounded(median, digits=2) if (median := float(np.median(np.asarray(values)))) > 0 else round(median):g}"


def _found(grid: Grid, name: str, found: Findings) -> str:
    if (seen := found.investigated(grid) & (found.depth > grid.ground)).sum() <= found.depth.size:
        return f"The data tell next to nothing of {name}: it is hardly better known than the start was."
    unit = f" {UNITS[name]}".removesuffix(" 1")
    return (
        f"The data tell of {name} down to about {_about(found.depth - grid.ground)} m below the surface, at most "
        f"{_about(np.max(found.depth - grid.ground))} m. Above that, "
        f"its standard deviation is typically {_about(found.deviation[seen])}{unit}. Details are blurred over "
        f"{_about(found.lengths[0][seen])} m in depth, and over {_about(found.lengths[-1][seen])} m sideways."
    )


def statement(grid: Grid, appraisal: Appraisal) -> list[str]:
    """What was found, what was assumed, and what cannot be seen: a paragraph each."""
    findings = sorted(appraisal.findings.items(), key=lambda pair: pair[0] != "vs")  # surface waves tell most of vs
    priors = [
        f"The prior: the start's {name} is right to {found.prior.deviation:.0%} (one standard deviation), and its "
        f"errors are alike over {_about(found.prior.vertical)} m in depth, "
        f"and over {_about(found.prior.sideways)} m sideways."
        for name, found in findings
    ]
    noise = f"The noise is the residual, whose RMS is {appraisal.residual:.1%} of the data's ({appraisal.band})."
    return [*(_found(grid, name, found) for name, found in findings), *priors, noise, CAVEAT]
