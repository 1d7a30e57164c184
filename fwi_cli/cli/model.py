"""fwi model"""

from fwi_cli.cli.options import Run, on_experiment


@on_experiment
def model(run: Run) -> None:
    """Build the true and the starting model, and draw them with the survey."""
    from fwi_cli.commands import model

    with run.output.writing():
        model.build_model(*run)
    for line in run.experiment.made.notes:
        run.output.say(line)
    run.output.say(f"Wrote model.h5, report.html and figures/ in {run.output.folder}")
