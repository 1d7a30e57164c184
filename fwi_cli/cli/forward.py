"""fwi forward"""

from typing import TYPE_CHECKING, Annotated

import typer

from fwi_cli.cli.options import on_experiment

if TYPE_CHECKING:
    from fwi_cli.workflow.commands.run import Run


@on_experiment
def forward(
    run: "Run",
    animation: Annotated[bool, typer.Option("--animation", help="Also write figures/wavefield.gif.")] = False,
) -> None:
    """Model data in the true model, or with none in the start, and draw the data and wavefields."""
    from fwi_cli.workflow.commands import modelling

    modelling.check_forward(run, animation)
    with run.writing():
        modelling.forward(run, animation)
    run.watcher.say(f"Wrote data.h5 and figures/ in {run.folder}")
