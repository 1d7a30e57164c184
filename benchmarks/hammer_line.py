"""The synthetic hammer line, inverted from its records alone and then scored against the model that made them."""

import tempfile
import time
import tomllib

import numpy as np
from scipy import ndimage

import fwi_cli
from benchmarks.common import ROOT
from fwi_cli.experiment.experiment import Experiment


def error(true: Experiment, found: Experiment, vs: np.ndarray) -> float:
    """Relative and RMS, under the geophones, down to half the longest wavelength."""
    grid, x, depth = found.grid, found.geometry.receivers[:, -1], found.made.found.wavelengths[1] / 2
    nodes = np.stack(np.meshgrid(grid.z, grid.x, indexing="ij"), axis=-1)
    judged = (nodes[..., 0] <= depth) & (nodes[..., 1] >= x.min()) & (nodes[..., 1] <= x.max())
    right = ndimage.map_coordinates(true.true["vs"], true.grid.in_cells(nodes[judged]).T, order=1, mode="nearest")
    return float(np.sqrt(np.mean((vs[judged] / right - 1) ** 2)))


if __name__ == "__main__":
    true = fwi_cli.load(ROOT / "configs/hammer_line_data.toml")
    records = fwi_cli.forward(true)
    tree = tomllib.loads((ROOT / "configs/hammer_line.toml").read_text()) | {"data": {"files": [records]}}
    with tempfile.TemporaryDirectory() as temporary:
        begun = time.perf_counter()
        result = fwi_cli.invert(experiment := fwi_cli.load(tree), temporary)
        seconds = time.perf_counter() - begun
    before, after = (error(true, experiment, model["vs"]) for model in (result.initial, result.final))
    print(
        f"vs down to {experiment.made.found.wavelengths[1] / 2:.1f} m: {before:.1%} to {after:.1%} RMS in "
        f"{seconds:.0f} s; held-out correlation {result.summary['held_out_correlation']}"
    )
