"""What all starts share: their one function type, and their last step."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fwi_cli.compute.workers import Workers
from fwi_cli.config.earth import FromVp
from fwi_cli.config.inversion import InversionTable
from fwi_cli.earth.grid import Field
from fwi_cli.errors import warn
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.inputs import Inputs
from fwi_cli.experiment.models import PLAUSIBLE, Purpose, with_parts
from fwi_cli.imaging.dispersion import Dispersion

KEY = "model.initial.vp"
LEAST_RATIO, USUAL_RATIO = 1.16, 1.5  # of vp to vs: below the first there is no solid


class Request(NamedTuple):
    workers: Workers
    kept: Path | None = None  # a model.h5, whose start serves if it was made from the same data in the same way
    purpose: Purpose = "data"
    say: Callable[[str], object] = id
    dispersion: Dispersion | None = None  # of [data], if it was measured for the defaults


# From its table in the file, and all else that the file gives, to the experiment with that start.
Start = Callable[[Any, Inputs, Request], Experiment]


def within_bounds(inversion: InversionTable, field: Field, name: str = "vp") -> Field:
    """Those of the first stage."""
    tables = (*(inversion.stages or ())[:1], inversion)
    low, high = next(filter(None, (getattr(table.bounds, name, None) for table in tables)), (0, np.inf))
    return np.clip(field, low, high)


def finished(spec: Any, inputs: Inputs, vp: Field) -> Field:
    """With the parts that its table adds, and within what the experiment allows, so that it is never refused."""
    grid, inversion, follows = inputs.grid, inputs.config.inversion, isinstance(inputs.config.model.initial.vs, FromVp)
    vs = 0.0 if follows else (inputs.true | inputs.initial).get("vs", 0.0)
    vp = with_parts("vp", vp.clip(*PLAUSIBLE["vp"]), grid, spec, {})
    allowed = within_bounds(inversion, np.where(vp < LEAST_RATIO * vs, USUAL_RATIO * vs, vp))
    if (cut := (allowed != vp) & ~grid.above_ground).any():
        warn(
            f"the start spans {vp.min():.0f} to {vp.max():.0f} m/s; at {cut.mean():.1%} of the nodes it was cut to "
            f"inversion.bounds{', or raised to suit vs' * bool(np.any(vs))}"
        )
    return allowed
