"""fwi model"""

from typing import TYPE_CHECKING

from fwi_cli.cli.options import on_experiment

if TYPE_CHECKING:
    from fwi_cli.workflow.run import Run


@on_experiment
def model(run: "Run") -> None:
    """Build the true and the starting model, and draw them with the survey."""
    from fwi_cli.workflow import modelling

    with run.writing():
        modelling.build_model(run)
    if tomogram := run.plan.experiment.tomogram:
        run.watcher.say(
            f"Tomography fits {len(tomogram.times):,} picks to {1000 * tomogram.rms:.3g} ms RMS; see picks.csv"
        )
    run.watcher.say(f"Wrote model.h5 and figures/ in {run.folder}")
