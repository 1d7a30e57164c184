"""fwi check"""

from typing import TYPE_CHECKING, Annotated

import typer

from fwi_cli.cli.options import on_experiment
from fwi_cli.errors import RunError

if TYPE_CHECKING:
    from fwi_cli.workflow.commands.run import Run


@on_experiment
def check(
    run: "Run",
    gradient: Annotated[bool, typer.Option("--gradient", help="Also run a Taylor test of the first stage.")] = False,
) -> None:
    """Check an experiment and print its plan: stages, grids and memory. With [data], also draw the geometry."""
    from fwi_cli.workflow.commands import checking, inverting

    run.plan.require_memory(inverting=bool(run.plan.experiment.inverted))
    run.watcher.say(checking.describe(run.plan))
    run.watcher.say(inverting.describe_folder(run))
    if run.plan.experiment.observed:
        from fwi_cli.workflow.commands import modelling

        modelling.draw_geometry(run)
        run.watcher.say(f"Drew figures/geometry.png in {run.folder}")
    if gradient:
        plan = checking.in_double_precision(run.plan)
        inverting.check_invertible(plan)
        for label, test in checking.taylor_tests(plan):
            account = f"remainders {', '.join(f'{value:.2e}' for value in test.remainders)}; order {test.order:.2f}"
            if not test.passed:
                raise RunError(f"the Taylor test ({label}) failed: {account}, and it should be 2")
            run.watcher.say(f"Taylor test ({label}) passed: {account}")
