"""The figures, tables and messages of a start that was made from the data."""

import numpy as np

from fwi_cli.imaging.kirchhoff import ImageGathers, Kirchhoff
from fwi_cli.imaging.velocity_analysis import APERTURE, Analysis
from fwi_cli.io.atomic import write_text
from fwi_cli.io.picks import picks_as_csv, velocity_picks_as_csv
from fwi_cli.report import field_figures, image_figures
from fwi_cli.workflow.commands.run import Run
from fwi_cli.workflow.loading.experiment import Experiment

IMAGE_COLUMNS = 300


def describe(experiment: Experiment) -> list[str]:
    made = experiment.made
    if tomogram := experiment.tomogram:
        return [f"Tomography fits {len(tomogram.times):,} picks to {1000 * tomogram.rms:.3g} ms RMS"]
    if made and made.analysis:
        moveouts = ", ".join(f"{1000 * each.moveout:.3g}" for each in made.analysis.rounds)
        return [f"Velocity analysis: {len(made.analysis.picks.times):,} picks; residual moveout by round {moveouts} ms"]
    if made and (found := made.search):
        misfits = found.trials.misfits
        best = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(found.labels, found.values[misfits.argmin()], strict=True)
        )
        return [f"Search: the best of {len(misfits):,} trials has a misfit of {misfits.min():.3g}, with {best}"]
    return []


def _report_analysis(run: Run, analysis: Analysis) -> None:
    grid, data, rounds = run.plan.experiment.grid, analysis.data, analysis.rounds
    places = rounds[0].model.x
    write_text(
        run.folder / "velocity_picks.csv", velocity_picks_as_csv(places[analysis.picks.gather], *analysis.picks[1:3])
    )
    rows = [f"{index},{each.moveout:.6g}\n" for index, each in enumerate(rounds)]
    write_text(run.folder / "moveout.csv", "".join(["round,residual_moveout\n", *rows]))
    run.save_figure("semblance", image_figures.semblance_panels(analysis))
    shown = {"In the stacking velocities' model": rounds[0]} | {
        f"After round {len(rounds) - 1}": last for last in rounds[1:][-1:]
    }
    gathers = {
        label: ImageGathers(places, analysis.offsets, each.gathers.swapaxes(0, 1)) for label, each in shown.items()
    }
    run.save_figure("analysis_gathers", image_figures.image_gathers(grid, gathers))
    every, stacked = -(-grid.shape[1] // IMAGE_COLUMNS), np.zeros(data.records.geometry.traces, np.int64)
    columns = np.arange(0, grid.shape[1], every)
    images = [
        Kirchhoff(grid, each.vp, data, columns, APERTURE, run.plan.workers).gathers(stacked)[0].T for each in rounds
    ]
    run.save_figure(
        "rounds", image_figures.rounds(grid, analysis, [each.repeat(every, 1)[:, : grid.shape[1]] for each in images])
    )


def report_start(run: Run) -> None:
    experiment, made = run.plan.experiment, run.plan.experiment.made
    if tomogram := experiment.tomogram:
        run.save_figure("tomography", field_figures.tomography(experiment.grid, tomogram))
        write_text(run.folder / "picks.csv", picks_as_csv(tomogram.picks, tomogram.times))
    if made and made.analysis:
        _report_analysis(run, made.analysis)
    if made and (found := made.search):
        run.save_figure("search", image_figures.search(found.labels, found.values, found.trials.misfits))
