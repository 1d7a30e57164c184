"""First arrivals, from a file or the picker."""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.data import ProcessingTable
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.experiment import stations
from fwi_cli.experiment.blows import named_by
from fwi_cli.experiment.inputs import Inputs
from fwi_cli.experiment.positions import SharedLine, datum_of, placement_of, positions_of
from fwi_cli.experiment.station_tables import located
from fwi_cli.experiment.traces import VERTICAL
from fwi_cli.imaging.first_breaks import first_arrivals
from fwi_cli.io.picks import read_picks
from fwi_cli.io.seismic.file import STATIONS
from fwi_cli.io.sources import Source
from fwi_cli.io.tables import Columns
from fwi_cli.survey.filters import Filters
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.picking import Picks, lone_depths
from fwi_cli.survey.placement import Placement
from fwi_cli.survey.records import Records, Traces

APPARENT = (30.0, 15_000.0)  # m/s: the median offset over time is taken for a mistake outside this
SAME_SURVEY = 0.8  # of the picks, whose stations must be the survey's for them to take its depths
ALOFT = 2.0  # cells: a station this little above the ground is put on it


def first_breaks(inputs: Inputs, name: str | None, survey: Geometry | None) -> Picks:
    """From the file of this `name`; or without one, from the picker."""
    if name is None:
        return _picked(inputs.observations.records if inputs.observations else None, inputs.config.processing)
    columns = read_picks(source := inputs.files[name])
    with concerning(source):
        columns = located(columns, inputs.config.data, inputs.files)
    return _placed(
        columns,
        source,
        inputs.grid,
        inputs.line,
        placement_of(inputs.config),
        datum_of(inputs.config),
        survey,
        inputs.notes,
    )


def _placed(
    columns: Columns,
    source: Source,
    grid: Grid,
    line: SharedLine,
    placement: Placement | None,
    datum: float,
    survey: Geometry | None,
    notes: list[str],
) -> Picks:
    """Where the file gives no depths, they are those of the `survey`'s stations at the same places."""
    with concerning(source):
        rows = len(columns["time"])
        columns = {name: values[columns["time"] > 0] for name, values in columns.items()}
        if not len(columns["time"]):
            raise InputError("it holds no time above zero")
        if name := next((name for name, values in columns.items() if np.isnan(values).any()), None):
            raise InputError(f"a pick has no {name}")
        own: list[str] = []
        places = positions_of(columns, grid, line, placement, datum, (None, None), own)
        for station, positions in zip(STATIONS, places, strict=True):
            given = any(f"{station}_{name}" in columns for name in VERTICAL)
            if survey and not given and _take_depths(positions, survey, station, grid.spacing):
                own = [note for note in own if not note.lower().startswith(station)]
                own.append(f"{station.capitalize()}s are at the depths of the survey's")
            ground = grid.ground_at(positions[:, -1])
            positions[:, 0] = np.where(
                ground - positions[:, 0] < ALOFT * grid.spacing, np.maximum(positions[:, 0], ground), positions[:, 0]
            )
            stations.require_inside(grid, positions, f"{station}s")
        notes += [f"{source}: {len(places[0]):,} picks in {rows:,} rows", *(f"  {note}" for note in own)]
        sources, shots = np.unique(places[0][:, ::-1], axis=0, return_inverse=True)
        order = np.lexsort([*places[1].T, shots.ravel()])
        geometry = Geometry(sources[:, ::-1].copy(), places[1][order], shots.ravel()[order])
        picks = Picks(geometry, columns["time"][order], columns["error"][order] if "error" in columns else None)
        _check(picks, source)
    return picks


def _take_depths(positions: NDArray[np.float64], survey: Geometry, station: str, spacing: float) -> bool:
    """False if the stations are not the survey's, though a few may stand near one by chance."""
    depths, several = lone_depths(positions, getattr(survey, f"{station}s"), survey)
    if np.isfinite(depths).mean() < SAME_SURVEY:
        if np.any(np.abs(depths - positions[:, 0]) > spacing):
            warn(f"the picks' {station}s have no depths, and many are not the survey's; all are put on the ground")
        return False
    if several.any():
        raise InputError(
            f"it gives no depths, and the survey has {station}s at several under x = "
            f"{positions[several.argmax(), -1]:.10g} m\n"
            f"  Add the column {station}_z."
        )
    if np.isnan(depths).any() and np.any(np.abs(depths - positions[:, 0]) > spacing):
        warn(f"the picks' {station}s have no depths; those that are not the survey's are put on the ground")
    positions[:, 0] = np.where(np.isnan(depths), positions[:, 0], depths)
    return True


def _check(picks: Picks, source: Source) -> None:
    if not APPARENT[0] < (speed := np.median(picks.geometry.offsets / picks.times)) < APPARENT[1]:
        raise InputError(
            f"its times give a speed of about {speed:.3g} m/s\n"
            "  They must be in seconds, or be headed time_ms (t/ms in .sgt)."
        )
    if picks.errors is not None and not (picks.errors > 0).all():
        raise InputError("its errors must be above zero")
    if picks.errors is not None and not 1e-4 < (share := np.median(picks.errors) / np.median(picks.times)) < 0.5:
        warn(f"{source}: its errors are about {share:.2g} times its times; check their unit")


def filters_of(table: ProcessingTable | None) -> Filters:
    table = table or ProcessingTable()
    return Filters((table.bandpass[0], table.bandpass[1]) if table.bandpass else None, tuple(table.notch or ()))


def _picked(observed: Records | None, table: ProcessingTable | None) -> Picks:
    if not isinstance(observed, Traces):
        raise InputError("there are no picks, and no records in [data] to pick\n  Give a file of picks.")
    times, errors = first_arrivals(
        observed, filters_of(table), ~named_by("exclude", table.exclude if table else None, observed.geometry)
    )
    if not (found := times > 0).any():
        raise InputError("the picker finds no first arrivals in the records\n  Give a file of picks.")
    return Picks(observed.geometry, times, errors).chosen(found)
