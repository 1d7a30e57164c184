"""Tables, figures and the summary of an inversion, finished or not."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from fwi_cli.compute.memory import peak_memory
from fwi_cli.errors import concerning
from fwi_cli.io.atomic import write_text
from fwi_cli.io.results import Inversion
from fwi_cli.io.text import read_text
from fwi_cli.report import deviation, model_figures
from fwi_cli.version import __version__
from fwi_cli.workflow.run import Run


def read_table(path: Path) -> np.ndarray:
    with concerning(path):
        return deviation.parse_csv(read_text(path))


def _remarks(result: Inversion) -> list[str]:
    remarks = [] if result.finished else [f"Unfinished: this is iteration {result.history[-1].iteration}."]
    held = (result.final["vp"] == result.initial["vp"]).all(axis=1)
    if held[0] and not held.all():
        remarks.append(f"Nodes above z = {result.grid.z[held.argmin()]:.10g} m were held at their starting values.")
    return remarks


def report_logs(run: Run, result: Inversion) -> tuple[deviation.Logs, str]:
    """Write the deviation tables and the figure of the logs. Returns the logs, and the table as text."""
    experiment = run.plan.experiment
    x, z = experiment.log_points()
    fields = [model["vp"] for model in (result.true, result.initial, result.final)]
    logs = deviation.Logs.sample(result.grid, x, z, *fields)
    published = experiment.config.report.published
    reference = deviation.Reference(**dict(published)) if published else None
    table = deviation.as_markdown(logs, reference, _remarks(result))
    write_text(run.folder / "deviation.csv", deviation.as_csv(logs))
    write_text(run.folder / "deviation.md", table)
    run.save_figure("logs", model_figures.logs(deviation.Logs.sample(result.grid, x, result.grid.z, *fields)))
    return logs, table


def report_inversion(run: Run, result: Inversion) -> dict[str, Any]:
    """Write everything that follows from a finished inversion. Returns the summary."""
    plan, experiment = run.plan, run.plan.experiment
    logs, _ = report_logs(run, result)
    for name in experiment.inverted:
        fields = {"True": result.true[name], "Initial": result.initial[name], "Final": result.final[name]}
        run.save_figure(f"inversion_{name}", model_figures.models(result.grid, name, fields))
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
        "rms_error": {
            name: {
                role: float(np.sqrt(np.nanmean((model[name] - result.true[name]) ** 2)))
                for role, model in (("initial", result.initial), ("final", result.final))
            }
            for name in experiment.inverted
        },
        "log_deviation_percent": {
            "mean_absolute": logs.mean_absolute,
            "worst": logs.worst,
            "signed_means": logs.deviation.mean(axis=1).tolist(),
        },
        "remarks": _remarks(result),
    }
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
