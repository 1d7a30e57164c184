"""Appraisals beside the true errors, and their cost beside the inversion's: noisy Marmousi, and the hammer line."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import interpolate, ndimage, stats

import fwi_cli
from benchmarks.common import ROOT, processor
from fwi_cli.io.appraisal import read_appraisal
from fwi_cli.io.results import read_inversion

FULL_WIDTH = 2.355  # sigmas


def smoothed(field: np.ndarray, vertical: np.ndarray, sideways: np.ndarray) -> np.ndarray:
    """At each node, by the Gaussian whose full widths (cells) are that node's. It is interpolated between octaves."""
    octaves = [np.log2(np.maximum(each, 1)) for each in (vertical, sideways)]
    total = np.zeros(field.shape)
    for pair in np.ndindex(*(int(each.max()) + 2 for each in octaves)):
        weight = np.prod([np.maximum(1 - np.abs(each - at), 0) for each, at in zip(octaves, pair, strict=True)], axis=0)
        if weight.any():
            total += weight * ndimage.gaussian_filter(field, 2.0 ** np.array(pair) / FULL_WIDTH)
    return total


def scores(folder: Path, name: str, made_by: Path) -> str:
    """`made_by` is the experiment that has the true model."""
    result, found = read_inversion(folder / "inversion.h5"), read_appraisal(folder / "appraisal.h5").findings[name]
    grid, experiment = result.grid, fwi_cli.load(made_by)
    axes = experiment.grid.z, experiment.grid.x
    nodes = np.meshgrid(
        *(np.clip(own, at[0], at[-1]) for own, at in zip((grid.z, grid.x), axes, strict=True)), indexing="ij"
    )
    true = interpolate.interpn(axes, experiment.true[name], np.stack(nodes, axis=-1))
    widths, seen = (found.lengths[0] / grid.spacing, found.lengths[-1] / grid.spacing), found.investigated(grid)
    final, deviation = result.final[name], found.deviation[seen]
    errors = np.abs(smoothed(true, *widths) - final)[seen], np.abs(true - final)[seen]
    within = [np.mean(each <= 2 * deviation) for each in errors]
    rank = stats.spearmanr(deviation, smoothed(np.abs(true - final), *widths)[seen]).statistic
    return (
        f"{within[0]:.1%} of the smoothed true {name} within 2σ ({within[1]:.1%} unsmoothed); "
        f"rank correlation {rank:.2f}; "
        f"RMS σ {np.sqrt(np.mean(deviation**2)):.3g}, and error {np.sqrt(np.mean(errors[1] ** 2)):.3g}"
    )


def timed(*arguments: object, cwd: Path) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "fwi_cli", *map(str, arguments)], cwd=cwd, check=True, stdout=subprocess.DEVNULL
    )
    return time.perf_counter() - start


if __name__ == "__main__":
    print(processor())
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(sys.argv[1] if sys.argv[1:] else temporary)
        for name in ("marmousi_freq", "hammer_line"):
            timed("init", name, ".", cwd=folder)
        timed("forward", "hammer_line_data.toml", "--out", "hammer_line_data", cwd=folder)
        for name, options, parameter, made_by in (
            ("marmousi_freq", ["--set", "survey.noise.level=0.1"], "vp", "marmousi_freq"),
            ("hammer_line", [], "vs", "hammer_line_data"),
        ):
            inverting = timed("invert", f"{name}.toml", *options, "--restart", cwd=folder)
            appraising = timed("appraise", f"{name}.toml", *options, cwd=folder)
            print(f"{name}: {scores(folder / 'runs' / name, parameter, ROOT / f'configs/{made_by}.toml')}")
            size = (folder / "runs" / name / "report.html").stat().st_size / 1e6
            print(
                f"  {appraising:.0f} s, or {appraising / inverting:.2f} of the inversion; a report of {size:.1f} MB",
                flush=True,
            )
