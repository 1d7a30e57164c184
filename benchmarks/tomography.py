"""Tomography of the real refraction line against pyGIMLi's. FWI_REFERENCE_DATA names the folder that holds it."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.common import ROOT, best_times
from fwi_cli.compute.workers import Workers, single_threaded_blas
from fwi_cli.earth.grid import Grid
from fwi_cli.experiment import arrivals
from fwi_cli.experiment.inputs import Inputs, read_config, read_inputs
from fwi_cli.imaging.tomography import Tomogram
from fwi_cli.starts.tomography import ERROR_SHARE, run_tomography

PICKS = "refraction_line/picks/field_example_02.sgt"
FINER = 4
NO_WAY = 50.0  # m/s in the air, so that no first arrival goes through it


def with_ours(inputs: Inputs) -> Tomogram:
    """From the file of picks to the tomogram, as for pyGIMLi."""
    spec = inputs.config.model.initial.vp
    with single_threaded_blas():
        picks = arrivals.first_breaks(inputs, spec.picks, None)
        return run_tomography(spec, picks, inputs.grid, inputs.budget, Workers())


def scored_outside(grid: Grid, tomogram: Tomogram) -> float:
    """The RMS residual (s) by eikonalfm's factored second-order solver, on a grid FINER times as fine."""
    from eikonalfm import distance, factored_fast_marching

    h, geometry, times = grid.spacing / FINER, tomogram.picks.geometry, []
    z, x = np.meshgrid(*(np.arange(FINER * (count - 1) + 1) for count in grid.shape), indexing="ij")
    vp = ndimage.map_coordinates(tomogram.vp, [z / FINER, x / FINER], order=1)
    vp[z * h + grid.origin[0] < np.interp(x / FINER, np.arange(grid.shape[1]), grid.ground) - h] = NO_WAY
    for shot, source in enumerate(geometry.sources):
        node = tuple(np.round(FINER * grid.in_cells(source[None])[0]).astype(int))
        field = factored_fast_marching(vp, node, (h, h), 2) * distance(vp.shape, (h, h), node, indexing="ij")
        receivers = FINER * grid.in_cells(geometry.receivers[geometry.traces_of(shot)])
        times.append(ndimage.map_coordinates(field, receivers.T, order=1))
    return float(np.sqrt(np.mean((np.concatenate(times) - tomogram.picks.times) ** 2)))


def with_pygimli(path: Path) -> float:
    """Its own defaults and mesh, down to the same depth and error. Returns the RMS residual (s)."""
    from pygimli.physics import traveltime

    picks = traveltime.load(str(path))
    picks["err"] = np.full(picks.size(), ERROR_SHARE * np.median(picks["t"]))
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
        inputs = read_inputs(
            read_config(config, [f'model.initial.vp={{kind="tomography", picks="{PICKS}"}}']), "models"
        )
        ours, theirs = best_times(
            lambda: fits.update(ours=with_ours(inputs)),
            lambda: fits.update(theirs=with_pygimli(config.parent / PICKS)),
            repeats=5,
        )
    print(
        f"ours: {1000 * fits['ours'].rms:.2f} ms RMS ({1000 * scored_outside(inputs.grid, fits['ours']):.2f} ms by "
        f"eikonalfm) in {ours:.2f} s; pyGIMLi: {1000 * fits['theirs']:.2f} ms in "
        f"{theirs:.2f} s; we are {theirs / ours:.1f} times as fast"
    )
