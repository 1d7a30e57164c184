"""fwi spectrum"""

from typing import Annotated

import typer

from fwi_cli.cli.options import Run, on_experiment


@on_experiment
def spectrum(
    run: Run,
    frequency: Annotated[
        list[float] | None, typer.Option(metavar="HZ", help="A panel's frequency. Repeatable.")
    ] = None,
    trace: Annotated[list[int] | None, typer.Option(metavar="N", help="A trace to draw, from 0. Repeatable.")] = None,
) -> None:
    """Draw amplitude spectra, source-by-receiver panels and the frequency schedule."""
    from fwi_cli.commands import spectrum

    spectrum.spectrum(*run, frequency or (), trace or ())
    run.output.say(f"Wrote spectra.h5, report.html and figures/ in {run.output.folder}")
