"""fwi logs"""

from pathlib import Path
from typing import Annotated

import typer

from fwi_cli.cli.options import Run, on_experiment
from fwi_cli.errors import InputError, RunError

TOLERANCE = 0.3


@on_experiment
def logs(
    run: Run,
    check: Annotated[Path | None, typer.Option(metavar="TABLE", help="Compare with a stored deviation.csv.")] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            metavar="POINTS",
            help=f"The mean difference that --check allows, in percentage points. Default: {TOLERANCE}.",
        ),
    ] = None,
    parameter: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose table to print and check. Default: vp.")
    ] = None,
) -> None:
    """Velocity logs and deviation tables of a finished or running inversion."""
    from fwi_cli.commands import report, stored
    from fwi_cli.config.starts import FromData
    from fwi_cli.report import deviation

    if tolerance is not None and (check is None or not 0 <= tolerance < 100):
        raise InputError(f"--tolerance {tolerance:g}: it goes with --check, and must be from 0 to 100")
    table_given = None if check is None else report.read_table(check)  # first, as it may be the file written below
    result = stored.result_to_report(run.experiment, run.plan, run.output.folder)
    if (check or parameter) and not result.true:
        raise InputError("--check, --parameter: this inversion has no true model, so it has no deviations")
    report.draw_logs(run.experiment.config.report, run.output, result)
    if not result.true:
        run.output.say(f"Wrote figures/logs.png in {run.output.folder}; without a true model there are no deviations")
        return
    tables = report.report_deviation(run.experiment.config.report, run.output, result)
    if (parameter := parameter or report.logged(result)[0]) not in tables:
        raise InputError(f"--parameter {parameter}: there are tables of {', '.join(tables)}")
    found, table = tables[parameter]
    run.output.say(table)
    run.output.say(f"Wrote the deviation tables and the figures of logs in {run.output.folder}")
    if table_given is not None:
        made = any(isinstance(spec, FromData) for _, spec in run.experiment.config.model.initial)
        passed, account = deviation.compare(found, table_given, TOLERANCE if tolerance is None else tolerance, made)
        if not passed:
            raise RunError(f"the result does not match {check}: {account}")
        run.output.say(f"The result matches {check}: {account}")
