"""Kirchhoff migration against PyLops's numba operator: every trace to every node, on one thread."""

import os

os.environ["NUMBA_NUM_THREADS"] = "1"

import warnings

import numpy as np
from pylops.waveeqprocessing import Kirchhoff as PyLopsKirchhoff

from benchmarks.common import best_times, marmousi
from fwi_cli.compute.workers import Workers, single_threaded_blas
from fwi_cli.earth import smoothing
from fwi_cli.earth.grid import Grid
from fwi_cli.imaging.kirchhoff import Kirchhoff, travel_times
from fwi_cli.imaging.reflections import Reflections
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Traces

SHOTS, RECEIVERS = 20, 181

if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    grid, workers, times = Grid(10.0, marmousi().shape), Workers(1), 0.004 * np.arange(1251)
    vp, columns = smoothing.gaussian(grid, marmousi(), 100), np.arange(grid.shape[1])
    sources, receivers = (np.column_stack([np.full(n, 20.0), np.linspace(0, 7200, n)]) for n in (SHOTS, RECEIVERS))
    geometry = Geometry(sources, np.tile(receivers, (SHOTS, 1)), np.repeat(np.arange(SHOTS), RECEIVERS))
    # Events of 6 Hz, which these receivers do not alias, so that the two images can be compared.
    phase = (6 * np.pi * (times - np.hypot(1.5, geometry.offsets[:, None] / 2200))) ** 2
    traces = ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)
    data = Reflections(Traces(geometry, times, traces), 1 / 6, 40.0, 1500.0)
    tables = [
        travel_times(grid, vp, each, columns, workers).reshape(len(each), -1).T.copy() for each in (sources, receivers)
    ]
    theirs = PyLopsKirchhoff(
        *(grid.z, grid.x, times, sources.T[::-1], receivers.T[::-1], vp.T, np.ones(1, np.float32), 0),
        mode="byot",
        trav=tuple(tables),
        engine="numba",
        dtype="float32",
    )
    ours, images = Kirchhoff(grid, vp, data, columns, 90, workers), {}
    with single_threaded_blas():
        seconds = best_times(
            lambda: images.update(ours=ours.gathers(np.zeros(geometry.traces, np.int64))),
            lambda: images.update(theirs=theirs.H @ traces.ravel()),
        )
    alike = np.corrcoef(*(image.ravel() for image in images.values()))[0, 1]
    print(
        f"{geometry.traces:,} traces to {vp.size:,} nodes: ours {seconds[0]:.2f} s, anti-aliasing included; "
        f"PyLops {seconds[1]:.2f} s; {seconds[1] / seconds[0]:.1f} times as fast; the images correlate to {alike:.4f}"
    )
