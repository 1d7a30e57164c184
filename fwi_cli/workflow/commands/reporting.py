"""Tables, figures and the summary of an inversion, finished or not."""

import contextlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fwi_cli.compute.memory import peak_memory
from fwi_cli.errors import InputError, concerning
from fwi_cli.inversion.misfit import WHOLE
from fwi_cli.io.atomic import write_text
from fwi_cli.io.results import Inversion
from fwi_cli.io.text import read_text
from fwi_cli.io.volumes import write_volumes
from fwi_cli.report import deviation, frequency_figures, model_figures, statics, time_figures
from fwi_cli.survey.records import Records, Traces, by_component, one_shot
from fwi_cli.version import __version__
from fwi_cli.workflow.commands import appraising
from fwi_cli.workflow.commands.run import Run
from fwi_cli.workflow.plans.time_plan import TimePlan

SHOWN_FREQUENCIES = 4


def read_table(path: Path) -> np.ndarray:
    with concerning(path):
        return deviation.parse_csv(read_text(path))


def _remarks(result: Inversion) -> list[str]:
    remarks = [] if result.finished else [f"Unfinished: this is iteration {result.history[-1].iteration}."]
    same = [result.final[name] == result.initial[name] for name in result.iterates[0]]
    held = (result.grid.sky | np.all(same, axis=0)).reshape(len(result.grid.z), -1).all(axis=1)
    if held[result.grid.sky.sum(axis=0).min()] and not held.all():
        remarks.append(f"Nodes above z = {result.grid.z[held.argmin()]:.10g} m were held at their starting values.")
    return remarks


def rms_errors(result: Inversion) -> dict[str, dict[str, float]]:
    """Below the ground: of the initial and the final model, for each inverted parameter that has a true value."""
    rock, models = ~result.grid.sky, {"initial": result.initial, "final": result.final}
    return {
        name: {
            role: float(np.sqrt(np.mean((model[name] - result.true[name])[rock] ** 2)))
            for role, model in models.items()
        }
        for name in result.iterates[0]
        if name in result.true
    }


def statics_of(result: Inversion, datum: float) -> statics.Statics:
    models = zip(statics.ROLES, (result.true, result.initial, result.final), strict=True)
    return {role: statics.vertical_times(result.grid, model["vp"], datum) for role, model in models if model}


def logged(result: Inversion) -> list[str]:
    """The parameters that get logs: vp, and all that are inverted."""
    return list(dict.fromkeys(["vp", *result.iterates[0]]))


def _file_name(stem: str, name: str) -> str:
    return stem if name == "vp" else f"{stem}_{name}"


def draw_logs(run: Run, result: Inversion) -> None:
    places, z = run.plan.experiment.log_points()[0], result.grid.z
    models = {"true": result.true, "initial": result.initial, "final": result.final}
    for name in logged(result):
        profiles = {
            label: deviation.sample_logs(result.grid, places, z, model[name]) if name in model else None
            for label, model in models.items()
        }
        run.save_figure(_file_name("logs", name), model_figures.logs(name, deviation.place_names(places), z, profiles))


def report_deviation(run: Run, result: Inversion) -> dict[str, tuple[deviation.Logs, str]]:
    """Write the tables of each parameter that has a true value. Returns its logs, and its table as text."""
    experiment, found = run.plan.experiment, {}
    places, z = experiment.log_points()
    for name in logged(result):
        if name not in result.true:
            continue
        true, *others = (
            deviation.sample_logs(result.grid, places, z, model[name])
            for model in (result.true, result.initial, result.final)
        )
        if not (true > 0).any(axis=1).all():
            continue  # a log lies in a fluid, from top to base
        logs = deviation.Logs(places, z, np.where(true, true, np.nan), *others)
        published = experiment.config.report.published if name == "vp" else None
        reference = deviation.Reference(**dict(published)) if published else None
        table = deviation.as_markdown(logs, reference, _remarks(result))
        write_text(run.folder / f"{_file_name('deviation', name)}.csv", deviation.as_csv(logs))
        write_text(run.folder / f"{_file_name('deviation', name)}.md", table)
        found[name] = logs, table
    return found


def _draw_data_fit(run: Run, result: Inversion, observed: Records) -> None:
    """One shot, in the last stage's band; and if there is any processing, as the misfit sees it."""
    plan, shot = run.plan, one_shot(observed, run.plan.experiment.shown_shot)
    processed = plan.experiment.config.processing is not None
    seen, solver = (
        plan.records_view(shot) if isinstance(plan, TimePlan) and not processed else plan.stage_view(-1, shot)
    )
    seen = one_shot(seen, 0)  # in memory
    initial, final = (replace(seen, values=solver.forward(model)) for model in (result.initial, result.final))
    if processed:
        with contextlib.suppress(InputError):  # if processing leaves nothing of this shot, it is drawn as it is
            misfit = plan.misfit(-1, seen, with_held_out=True)
            (before, kept), (after, _) = (next(misfit.compared(WHOLE, each.values)) for each in (initial, final))
            seen, initial, final = (
                replace(seen, values=misfit.shown(each)) for each in (kept, before.data, after.data)
            )
    shots: dict[str, Any] = {
        f"Observed, shot {plan.experiment.shown_shot}": seen,
        "Initial model": initial,
        "Final model": final,
    }
    if isinstance(seen, Traces):
        run.save_figure("seismograms", time_figures.seismograms(shots))
        shots["Final − observed"] = replace(seen, values=final.values - seen.values)
        last = {label: list(by_component(records).values())[-1] for label, records in shots.items()}
        run.save_figure("data_fit", time_figures.gathers(last))
    else:
        few = seen.frequencies[:: -(-len(seen.frequencies) // SHOWN_FREQUENCIES)]
        run.save_figure("data_fit", frequency_figures.data_fit({key: each.spectra(few) for key, each in shots.items()}))


def report_inversion(run: Run, result: Inversion, observed: Records) -> dict[str, Any]:
    """Write everything that follows from a finished inversion. Returns the summary."""
    plan, experiment = run.plan, run.plan.experiment
    draw_logs(run, result)
    _draw_data_fit(run, result, observed)
    stations = experiment.geometry if result.grid.surface else None
    for name in experiment.inverted:
        models = {"True": result.true, "Initial": result.initial, "Final": result.final}
        fields = {label: model[name] for label, model in models.items() if name in model}
        run.save_figure(f"inversion_{name}", model_figures.models(result.grid, name, fields, stations))
        if name in result.true:
            run.save_figure(f"error_{name}", model_figures.error_against_depth(result.grid, name, *fields.values()))
    labels = [plan.stage_label(index) for index in range(len(plan.stages))]
    run.save_figure("misfit", model_figures.misfit(result.history, labels))

    last = result.history[-1]
    summary = {
        "title": experiment.title,
        "fwi_version": __version__,
        "iterations": last.iteration,
        "evaluations": last.evaluations,
        "seconds": last.seconds,
        "workers": plan.workers.count,
        "peak_memory_bytes": peak_memory(),
        "stages": [_stage_summary(run, result, index) for index in range(len(plan.stages))],
        "rms_error": rms_errors(result),
        "remarks": _remarks(result),
    }
    processing = experiment.processing.table
    if not result.true or processing.estimate_source or processing.hold_out:
        summary |= appraising.report_fit(run, result, observed)
    summary |= appraising.report_well(run, result)
    if result.grid.ndim == 3:
        write_volumes(
            run.folder / "inversion.vtk", result.grid, true=result.true, initial=result.initial, final=result.final
        )
    for name, (logs, _) in report_deviation(run, result).items():
        summary[_file_name("log_deviation_percent", name)] = {
            "mean_absolute": logs.mean_absolute,
            "worst": logs.worst,
            "signed_means": logs.signed_means,
        }
    if table := experiment.config.report.statics:
        times = statics_of(result, table.datum)
        write_text(run.folder / "statics.csv", statics.as_csv(result.grid, times))
        run.save_figure("statics", statics.figure(result.grid, times, table.datum))
        if result.true:
            summary["statics_error"] = statics.worst_errors(result.grid, times)
    write_text(run.folder / "summary.json", json.dumps(summary, indent=2) + "\n")
    return summary


def _stage_summary(run: Run, result: Inversion, index: int) -> dict[str, Any]:
    rows = [row for row in result.history if row.stage == index]
    return {
        "band": run.plan.stage_label(index),
        "spacing": run.plan.meshes[index].spacing,
        "iterations": len(rows) - 1,
        "first_misfit": rows[0].misfit,
        "last_misfit": rows[-1].misfit,
    }
