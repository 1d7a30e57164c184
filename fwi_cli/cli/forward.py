"""fwi forward"""

from typing import Annotated

import typer

from fwi_cli.cli.options import Run, on_experiment
from fwi_cli.errors import InputError


@on_experiment
def forward(
    run: Run,
    animation: Annotated[bool, typer.Option("--animation", help="Also write figures/wavefield.gif.")] = False,
) -> None:
    """Model data in the true model, or with none in the start, and draw the data and wavefields."""
    from fwi_cli.commands import forward
    from fwi_cli.planning import cost

    cost.require_forward(run.experiment, run.plan)
    if animation and run.experiment.config.physics.domain == "frequency":
        raise InputError('--animation: it needs physics.domain = "time" or "hybrid"')
    with run.output.writing():
        forward.forward(*run, animation)
    run.output.say(f"Wrote data.h5, report.html and figures/ in {run.output.folder}")
