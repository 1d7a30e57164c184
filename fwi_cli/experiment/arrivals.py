"""First arrivals, from a file or the picker."""

import numpy as np

from fwi_cli.config.schema import Config
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment import stations
from fwi_cli.experiment.positions import datum_of, positions_of
from fwi_cli.io.picks import read_picks
from fwi_cli.io.sources import Source
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.picking import Picks, first_arrivals
from fwi_cli.survey.records import Records, Traces

APPARENT = (30.0, 15_000.0)  # m/s: the median offset over time is taken for a mistake outside this
ALOFT = 2.0  # cells: a station this little above the ground is put on it


def picks_from(path: Source, config: Config, grid: Grid) -> Picks:
    columns = read_picks(path)
    with concerning(path):
        columns = {name: values[columns["time"] > 0] for name, values in columns.items()}
        if not len(columns["time"]):
            raise InputError("it holds no time above zero")
        if name := next((name for name, values in columns.items() if np.isnan(values).any()), None):
            raise InputError(f"a pick has no {name}")
        places = positions_of(columns, grid, datum_of(config), (None, None), [])
        for name, positions in zip(("sources", "receivers"), places, strict=True):
            ground = grid.ground_at(positions[:, -1])
            positions[:, 0] = np.where(
                ground - positions[:, 0] < ALOFT * grid.spacing, np.maximum(positions[:, 0], ground), positions[:, 0]
            )
            stations.require_inside(grid, positions, name)
        sources, shots = np.unique(places[0][:, ::-1], axis=0, return_inverse=True)
        order = np.lexsort([*places[1].T, shots.ravel()])
        picks = Picks(
            Geometry(sources[:, ::-1].copy(), places[1][order], shots.ravel()[order]),
            columns["time"][order],
            columns["error"][order] if "error" in columns else None,
        )
        if not APPARENT[0] < (speed := np.median(picks.geometry.offsets / picks.times)) < APPARENT[1]:
            raise InputError(
                f"its times give a speed of about {speed:.3g} m/s\n"
                "  They must be in seconds, or be headed time_ms (t/ms in .sgt)."
            )
        if picks.errors is not None and not (picks.errors > 0).all():
            raise InputError("its errors must be above zero")
    return picks


def picked(observed: Records | None) -> Picks:
    if not isinstance(observed, Traces):
        raise InputError("there are no picks, and no records in [data] to pick\n  Give a file of picks.")
    times = first_arrivals(observed)
    if not (found := times > 0).any():
        raise InputError("the picker finds no first arrivals in the records\n  Give a file of picks.")
    return Picks(observed.geometry.chosen(found), times[found])
