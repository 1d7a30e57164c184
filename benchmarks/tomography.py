"""Tomography of the real refraction line against pyGIMLi's. FWI_REFERENCE_DATA names the folder that holds it."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import fwi_cli
from benchmarks.common import ROOT, best_times
from fwi_cli.compute.workers import Workers
from fwi_cli.experiment import arrivals
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.positions import datum_of
from fwi_cli.starts.tomography import run_tomography

PICKS = "refraction_line/picks/field_example_02.sgt"


def with_ours(experiment: Experiment) -> float:
    """From the file of picks to the tomogram, as for pyGIMLi. Returns the RMS residual (s)."""
    config, grid = experiment.config, experiment.grid
    picks = arrivals.picks_from(
        experiment.path.parent / PICKS, grid, lambda: None, datum_of(config), experiment.geometry, []
    )
    return run_tomography(config.model.initial.vp, picks, grid, experiment.budget, Workers()).rms


def with_pygimli(path: Path, error: float) -> float:
    """Its own defaults and mesh, down to the same depth and error. Returns the RMS residual (s)."""
    from pygimli.physics import traveltime

    picks = traveltime.load(str(path))
    picks["err"] = np.full(picks.size(), error)
    manager = traveltime.TravelTimeManager(picks)
    manager.invert(paraDepth=55, vTop=300, vBottom=4000, lam=20, zWeight=0.3, verbose=False)
    return float(np.sqrt(np.mean((np.array(manager.inv.response) - np.array(picks["t"])) ** 2)))


if __name__ == "__main__":
    if "FWI_REFERENCE_DATA" not in os.environ:
        print("Tomography was not timed: FWI_REFERENCE_DATA is not set")
        sys.exit()
    with tempfile.TemporaryDirectory() as temporary:
        config, fits = Path(temporary) / "line.toml", {}
        config.write_text((ROOT / "configs/field_line.toml").read_text("utf-8"), "utf-8")
        (config.parent / "refraction_line").symlink_to(Path(os.environ["FWI_REFERENCE_DATA"]) / "refraction_line")
        experiment = fwi_cli.load(config)
        error = experiment.config.model.initial.vp.error
        ours, theirs = best_times(
            lambda: fits.update(ours=with_ours(experiment)),
            lambda: fits.update(theirs=with_pygimli(config.parent / PICKS, error)),
            repeats=5,
        )
    print(
        f"ours: {1000 * fits['ours']:.2f} ms RMS in {ours:.2f} s; pyGIMLi: {1000 * fits['theirs']:.2f} ms in "
        f"{theirs:.2f} s; we are {theirs / ours:.1f} times as fast"
    )
