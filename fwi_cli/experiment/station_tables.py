"""Positions by station number."""

import numpy as np

from fwi_cli.config.data import DataTable, StationFiles
from fwi_cli.errors import InputError, concerning
from fwi_cli.io.picks import PLACE_COLUMNS
from fwi_cli.io.seismic.file import STATIONS
from fwi_cli.io.sources import Files, Source
from fwi_cli.io.tables import Columns, read_table


def _places(source: Source, numbers: np.ndarray, kind: str) -> Columns:
    """A number with a fraction lies between two stations, as a shot between two geophones does."""
    table = read_table(source, PLACE_COLUMNS, ("station", "x"))
    with concerning(source):
        table = {name: values for name, values in table.items() if name == "x" or not np.isnan(values).all()}
        for name, values in table.items():
            if np.isnan(values).any():
                raise InputError(f"row {np.isnan(values).argmax() + 1} has no {name}")
        order = np.argsort(table["station"], kind="stable")
        known = table.pop("station")[order]
        if (twice := np.diff(known) == 0).any():
            raise InputError(f"it lists station {known[twice.argmax()]:g} twice")
        missing = (numbers < known[0]) | (numbers > known[-1]) | ((numbers % 1 == 0) & ~np.isin(numbers, known))
        if missing.any():
            raise InputError(
                f"it has no station {numbers[missing.argmax()]:g}, where a {kind} stands\n"
                f"  It lists {len(known)} stations, from {known[0]:g} to {known[-1]:g}."
            )
    return {f"{kind}_{name}": np.interp(numbers, known, values[order]) for name, values in table.items()}


def located(columns: Columns, data: DataTable | None, files: Files) -> Columns:
    """With the positions of the stations that some columns give by number. Other columns overrule those."""
    columns, tables = dict(columns), data and data.stations
    for kind in (kind for kind in STATIONS if f"{kind}_station" in columns):
        numbers = columns.pop(f"{kind}_station")
        if not tables:
            if f"{kind}_x" in columns:
                continue  # they are only labels
            raise InputError(f"it gives {kind}s by station number\n  Name the table of the stations in data.stations.")
        if np.isnan(numbers).any():
            raise InputError(f"row {np.isnan(numbers).argmax() + 1} has no {kind}_station")
        name = getattr(tables, f"{kind}s") if isinstance(tables, StationFiles) else tables
        with concerning("data.stations"):
            columns = _places(files[str(name)], numbers, kind) | columns
    return columns
