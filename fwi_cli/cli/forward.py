"""fwi forward"""

from typing import TYPE_CHECKING

from fwi_cli.cli.options import on_experiment

if TYPE_CHECKING:
    from fwi_cli.workflow.run import Run


@on_experiment
def forward(run: "Run") -> None:
    """Model data in the true model, and draw the data and wavefields."""
    from fwi_cli.workflow import modelling

    run.plan.experiment.require_data()
    run.plan.require_memory(inverting=False)
    with run.writing():
        modelling.forward(run)
    run.watcher.say(f"Wrote data.h5 and figures/ in {run.folder}")
