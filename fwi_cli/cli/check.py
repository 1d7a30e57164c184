"""fwi check"""

from typing import Annotated

import typer

from fwi_cli.cli.options import Run, on_experiment


@on_experiment
def check(
    run: Run,
    gradient: Annotated[bool, typer.Option("--gradient", help="Also run a Taylor test of the first stage.")] = False,
) -> None:
    """Check an experiment and print its plan: stages, grids and memory. With [data], also draw the geometry."""
    from fwi_cli.commands import check

    check.check(*run, gradient)
