"""fwi invert"""

from typing import Annotated

import typer

from fwi_cli.cli.options import Run, on_experiment


@on_experiment
def invert(
    run: Run,
    restart: Annotated[bool, typer.Option("--restart", help="Move an earlier result aside, and begin anew.")] = False,
) -> None:
    """Invert the data for a model. Run it again to resume."""
    from fwi_cli.commands import check, invert
    from fwi_cli.earth.grid import THOMSEN, UNITS

    say = run.output.say
    invert.require_invertible(run.experiment, run.plan)
    with run.output.writing():
        say(check.describe(run.experiment, run.plan))
        _, summary = invert.invert(*run, restart)
    say(f"Done: {summary['iterations']} iterations in {summary['seconds']:.0f} s")
    for name, errors in summary["rms_error"].items():
        form = ".4f" if name in THOMSEN else ".1f"
        say(
            f"RMS error of {name}: {errors['initial']:{form}} → {errors['final']:{form}} {UNITS[name]}".removesuffix(
                " 1"
            )
        )
    if logs := summary.get("log_deviation_percent"):
        say(f"Log deviation: mean absolute {logs['mean_absolute']:.2f}%, worst {logs['worst']:.2f}%")
    if errors := summary.get("statics_error"):
        say(f"Worst statics error, ends left out: {1000 * errors['initial']:.1f} → {1000 * errors['final']:.1f} ms")
    for group, misfits in summary.get("shot_misfit", {}).items():
        say(f"Mean misfit of the {group.replace('_', '-')} shots: {misfits['initial']:.4g} → {misfits['final']:.4g}")
    if found := summary.get("held_out_correlation"):
        say(f"Correlation of the held-out shots: {found['initial']:.3f} → {found['final']:.3f}")
    if errors := summary.get("well_rms_error"):
        say(f"RMS difference from the well: {errors['initial']:.1f} → {errors['final']:.1f} m/s")
    if not summary["verdict"]["skips_cycles"]:  # else it was a warning
        say(summary["verdict"]["text"])
    for remark in summary["remarks"]:
        say(remark)
    tables = ", deviation.md, deviation.csv" if logs else ""
    tables += ", fit_by_shot.csv" if "shot_misfit" in summary else ""
    tables += ", statics.csv" if run.experiment.config.report.statics else ""
    tables += ", stages.toml" if "decisions" in summary else ""
    tables += ", inversion.vtk" if run.experiment.grid.ndim == 3 else ""
    say(f"Wrote inversion.h5, summary.json{tables}, report.html and figures/ in {run.output.folder}")
