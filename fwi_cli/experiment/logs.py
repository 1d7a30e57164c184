"""Where the report samples the models, and whether the table [report] suits the experiment."""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.schema import LogsTable, ReportTable
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment import stations


def log_points(logs: LogsTable, grid: Grid) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The logs' places [log, (x) or (y, x)] and their depths (m). By default, three logs of about twenty nodes."""
    x = np.array(logs.x) if logs.x else np.unique(grid.x[np.arange(1, 4) * grid.shape[-1] // 4])
    if logs.y and (grid.ndim == 2 or len(logs.y) not in (1, len(x))):
        raise InputError(f"report.logs.y: it needs a 3D grid, and one value or as many as x, {len(x)}")
    y = [logs.y or grid.nodes(1)[grid.shape[1] // 2]] if grid.ndim == 3 else []
    places = np.stack(np.broadcast_arrays(*y, x), axis=1)
    step = logs.step or grid.spacing * max(grid.shape[0] // 20, 1)
    if step < grid.spacing / 10:
        raise InputError(f"report.logs.step = {step:g}: must be at least a tenth of a cell, {grid.spacing / 10:g} m")
    with concerning("report.logs" if logs.y else "report.logs.x"):
        stations.require_inside(grid, np.column_stack([grid.ground_at(x), places]), "logs")
    z = grid.z[0] + step * np.arange(int(grid.size[0] / step + 1e-9) + 1)
    if z[-1] < grid.ground_at(x).max():
        raise InputError(f"report.logs.step = {step:g}: it leaves a log with no point below the ground")
    return places, z


def check_report(report: ReportTable, grid: Grid, shots: int) -> None:
    x, _ = log_points(report.logs, grid)
    published = report.published
    if published and published.signed_means and len(published.signed_means) != len(x):
        raise InputError(f"report.published.signed_means: there are {len(published.signed_means)} for {len(x)} logs")
    statics = report.statics
    if statics and grid.ndim == 3:
        raise InputError("report.statics: they are for 2D lines\n  Remove it.")
    if statics and not grid.ground.max() <= statics.datum <= grid.z[-1]:
        place = (
            f"above the ground at x = {grid.x[grid.ground.argmax()]:.10g} m"
            if statics.datum <= grid.z[-1]
            else "below the model"
        )
        raise InputError(
            f"report.statics.datum = {statics.datum:g}: it lies {place}\n"
            f"  It is a depth, positive down: choose one from {grid.ground.max():.10g} to {grid.z[-1]:.10g} m."
        )
    if (report.shot or 0) >= shots:
        raise InputError(f"report.shot = {report.shot}: the shots are 0 to {shots - 1}")
