"""fwi model"""

from typing import TYPE_CHECKING

from fwi_cli.cli.options import on_experiment

if TYPE_CHECKING:
    from fwi_cli.workflow.commands.run import Run


@on_experiment
def model(run: "Run") -> None:
    """Build the true and the starting model, and draw them with the survey."""
    from fwi_cli.workflow.commands import modelling, start_reports

    with run.writing():
        modelling.build_model(run)
    for line in start_reports.describe(run.plan.experiment):
        run.watcher.say(line)
    run.watcher.say(f"Wrote model.h5 and figures/ in {run.folder}")
