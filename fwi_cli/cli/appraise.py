"""fwi appraise"""

from typing import Annotated

from fwi_cli.cli.options import Run, on_experiment, option


@on_experiment
def appraise(
    run: Run,
    prior: Annotated[
        float | None,
        option("PERCENT", "How far the start may be from the earth. Default: as far as the inversion moved it."),
    ] = None,
    products: Annotated[
        int | None, option("N", "Of the Hessian, to spend. Default: as many as cost less than the inversion.")
    ] = None,
) -> None:
    """Find what a finished inversion resolves, and how far to trust it."""
    from fwi_cli.commands import appraise
    from fwi_cli.report.appraisal_words import statement

    appraise.check(prior, products)
    result = appraise.finished_result(run.experiment, run.plan, run.output.folder)
    with run.output.writing():
        appraisal = appraise.appraise(*run, result, prior, products)
    for line in statement(result.grid, appraisal):
        run.output.say(line)
    run.output.say(f"Wrote appraisal.h5, report.html and figures/ in {run.output.folder}")
