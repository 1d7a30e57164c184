"""An experiment's reflections, for velocity analysis and for Kirchhoff migration."""

import numpy as np

from fwi_cli.errors import InputError
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.imaging import kirchhoff, reflections
from fwi_cli.survey.records import Records, Traces, chosen

SPEEDS = (150.0, 8000.0)  # m/s: the default bounds


def require_rays(experiment: Experiment) -> None:
    if experiment.grid.ndim == 3 or experiment.config.physics.equation != "acoustic":
        raise InputError("it is for 2D acoustic waves")
    if not experiment.sampling:
        raise InputError("it needs time-domain records\n  Give survey.duration, or records in [data].")


def used_traces(experiment: Experiment, longest: float) -> np.ndarray:
    """[trace]: those that processing keeps, out to the `longest` offset (m)."""
    used = experiment.processing.used & ~experiment.processing.held_out & (experiment.geometry.offsets <= longest)
    if not (used & (experiment.geometry.offsets > 0)).any():
        raise InputError(f"no trace has an offset under {longest:g} m")
    return used


def reflections_of(
    experiment: Experiment, records: Records, longest: float, columns: int, speeds: tuple[float, float] = SPEEDS
) -> reflections.Reflections:
    """For a migration of so many `columns`."""
    assert isinstance(records, Traces)
    used, grid = used_traces(experiment, longest), experiment.grid
    names = records.geometry.component_names
    if not (used := used & (names == ("p" if "p" in names else "z"))).any():
        raise InputError('survey.components: it needs hydrophones, "p", or vertical geophones, "z"')
    needed = 16.0 * used.sum() * len(records.times)
    needed += kirchhoff.table_bytes(records.geometry, columns * grid.shape[0])
    experiment.budget.require(needed, "Kirchhoff migration", "Use fewer traces, or a coarser grid.")
    free = experiment.config.physics.top == "free"
    return reflections.prepare(
        chosen(records, used), experiment.wavelet, experiment.processing.filters, grid, free, speeds
    )
