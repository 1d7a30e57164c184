"""fwi spectrum"""

from typing import TYPE_CHECKING, Annotated

import typer

from fwi_cli.cli.options import on_experiment

if TYPE_CHECKING:
    from fwi_cli.workflow.commands.run import Run


@on_experiment
def spectrum(
    run: "Run",
    frequency: Annotated[
        list[float] | None, typer.Option(metavar="HZ", help="A panel's frequency. Repeatable.")
    ] = None,
    trace: Annotated[list[int] | None, typer.Option(metavar="N", help="A trace to draw, from 0. Repeatable.")] = None,
) -> None:
    """Draw amplitude spectra, source-by-receiver panels and the frequency schedule."""
    from fwi_cli.workflow.commands import modelling

    run.plan.experiment.require_data()
    run.plan.require_memory(inverting=False)
    frequencies, traces = modelling.chosen_frequencies(run, frequency or ()), modelling.chosen_traces(run, trace or ())
    with run.writing():
        modelling.spectrum(run, frequencies, traces)
    run.watcher.say(f"Wrote spectra.h5 and figures/ in {run.folder}")
