"""Tables, figures and the summary of an inversion, finished or not."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from fwi_cli.appraisal.appraisal import Findings
from fwi_cli.commands import data_fit
from fwi_cli.commands.output import Output
from fwi_cli.compute.memory import peak_memory
from fwi_cli.config.schema import ReportTable
from fwi_cli.earth.grid import leading_velocity
from fwi_cli.errors import concerning, warn
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.logs import log_points
from fwi_cli.inversion.stage import Stage
from fwi_cli.io.appraisal import APPRAISAL, read_appraisal
from fwi_cli.io.results import Inversion
from fwi_cli.io.text import read_text
from fwi_cli.io.volumes import write_volumes
from fwi_cli.planning.plan import Plan
from fwi_cli.report import deviation, model_figures, statics
from fwi_cli.route.probe import Probe
from fwi_cli.route.verdict import judged
from fwi_cli.survey.records import Records
from fwi_cli.version import __version__


def read_table(path: Path) -> np.ndarray:
    with concerning(path):
        return deviation.parse_csv(read_text(path))


def _remarks(result: Inversion) -> list[str]:
    remarks = [] if result.finished else [f"Unfinished: this is iteration {result.history[-1].iteration}."]
    same = [result.final[name] == result.initial[name] for name in result.iterates[0]]
    held = (result.grid.above_ground | np.all(same, axis=0)).reshape(len(result.grid.z), -1).all(axis=1)
    if held[result.grid.above_ground.sum(axis=0).min()] and not held.all():
        remarks.append(f"Nodes above z = {result.grid.z[held.argmin()]:.10g} m were held at their starting values.")
    return remarks


def rms_errors(result: Inversion) -> dict[str, dict[str, float]]:
    """Below the ground: of the initial and the final model, for each inverted parameter that has a true value."""
    rock, models = ~result.grid.above_ground, {"initial": result.initial, "final": result.final}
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
    """The parameters that get logs: vp, or vs for SH waves, and all that are inverted."""
    return list(dict.fromkeys([leading_velocity(result.final), *result.iterates[0]]))


def _file_name(stem: str, name: str) -> str:
    return stem if name == "vp" else f"{stem}_{name}"


def _findings(output: Output, result: Inversion) -> dict[str, Findings]:
    """Those of `fwi appraise`, if it has been run on this result."""
    appraisal = read_appraisal(output.folder / APPRAISAL, result.stamp.fingerprint) if result.finished else None
    return appraisal.findings if appraisal else {}


def draw_models(experiment: Experiment, output: Output, result: Inversion) -> None:
    stations, findings = experiment.geometry if result.grid.surface else None, _findings(output, result)
    models = {"True": result.true, "Initial": result.initial, "Final": result.final}
    for name in experiment.inverted:
        fields = {label: model[name] for label, model in models.items() if name in model}
        depth = findings[name].depth if name in findings else None
        output.save(f"inversion_{name}", model_figures.models(result.grid, name, fields, stations, depth))
        if result.grid.ndim == 3:
            for stem, figure in model_figures.planes(result.grid, name, fields, depth).items():
                output.save(stem, figure)
        if name in result.true:
            output.save(f"error_{name}", model_figures.error_against_depth(result.grid, name, *fields.values()))


def draw_logs(report: ReportTable, output: Output, result: Inversion) -> None:
    places, z = log_points(report.logs, result.grid)[0], result.grid.z
    models = {"true": result.true, "initial": result.initial, "final": result.final}
    bands = {
        name: deviation.sample_logs(result.grid, places, z, found.deviation)
        for name, found in _findings(output, result).items()
    }
    for name in logged(result):
        profiles = {
            label: deviation.sample_logs(result.grid, places, z, model[name]) if name in model else None
            for label, model in models.items()
        }
        output.save(
            _file_name("logs", name),
            model_figures.logs(name, deviation.place_names(places), z, profiles, bands.get(name)),
        )


def report_deviation(report: ReportTable, output: Output, result: Inversion) -> dict[str, tuple[deviation.Logs, str]]:
    """Write the tables of each parameter that has a true value. Returns its logs, and its table as text."""
    (places, z), found = log_points(report.logs, result.grid), {}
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
        published = report.published if name == "vp" else None
        reference = deviation.Reference(**dict(published)) if published else None
        table = deviation.as_markdown(logs, reference, _remarks(result))
        output.save(f"{_file_name('deviation', name)}.csv", deviation.as_csv(logs))
        output.save(f"{_file_name('deviation', name)}.md", table)
        found[name] = logs, table
    return found


def report_inversion(
    experiment: Experiment, plan: Plan, output: Output, result: Inversion, observed: Records, held_out: dict[str, Any]
) -> dict[str, Any]:
    """Write everything that follows from a finished inversion. Returns the summary, of which `held_out` is a part."""
    draw_logs(experiment.config.report, output, result)
    data_fit.draw_data_fit(experiment, plan, output, result, observed)
    draw_models(experiment, output, result)
    labels = [stage.label for stage in plan.stages]
    output.save("misfit", model_figures.misfit(result.history, labels))

    last = result.history[-1]
    summary: dict[str, Any] = {
        "title": experiment.title,
        "fwi_version": __version__,
        "iterations": last.iteration,
        "evaluations": last.evaluations,
        "seconds": last.seconds,
        "workers": plan.workers.count,
        "peak_memory_bytes": peak_memory(),
        "stages": [_stage_summary(stage, result) for stage in plan.stages],
        "rms_error": rms_errors(result),
        "remarks": _remarks(result),
        **held_out,
        "verdict": judged(Probe.of(experiment, observed), plan, result.final),
    }
    if summary["verdict"]["skips_cycles"]:
        warn(summary["verdict"]["text"])
    summary |= {"decisions": result.route["decisions"]} if result.route else {}
    processing = experiment.processing.table
    scored = not result.true or processing.estimate_source or bool(processing.hold_out)
    summary |= data_fit.report_shots(experiment, plan, output, result, observed, scored)
    summary |= data_fit.report_well(experiment.well, output, result)
    if result.grid.ndim == 3:
        write_volumes(
            output.folder / "inversion.vtk", result.grid, true=result.true, initial=result.initial, final=result.final
        )
    for name, (logs, _) in report_deviation(experiment.config.report, output, result).items():
        summary[_file_name("log_deviation_percent", name)] = {
            "mean_absolute": logs.mean_absolute,
            "worst": logs.worst,
            "signed_means": logs.signed_means,
        }
    if table := experiment.config.report.statics:
        times = statics_of(result, table.datum)
        output.save("statics.csv", statics.as_csv(result.grid, times))
        output.save("statics", statics.figure(result.grid, times, table.datum))
        if result.true:
            summary["statics_error"] = statics.worst_errors(result.grid, times)
    output.save("summary.json", json.dumps(summary, indent=2) + "\n")
    return summary


def _stage_summary(stage: Stage, result: Inversion) -> dict[str, Any]:
    rows = [row for row in result.history if row.stage == stage.number]
    return {
        "band": stage.band.label,
        "spacing": stage.mesh.spacing,
        "iterations": len(rows) - 1,
        "first_misfit": rows[0].misfit,
        "last_misfit": rows[-1].misfit,
    }
