"""Velocity logs, and the table of their deviations from the true model."""

import csv
import io
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.earth.grid import ON_NODE, Field, Grid
from fwi_cli.errors import InputError
from fwi_cli.report import tables

COLUMNS = ("x", "z", "true", "initial", "final", "deviation_percent")
WORST_POINT_FACTOR = 10  # a single point of a checked table may differ by this many tolerances


def sample_logs(grid: Grid, places: NDArray[np.float64], z: NDArray[np.float64], field: Field) -> NDArray[np.float64]:
    """[log, depth] at `places` [log, (x) or (y, x)] and depths `z` (m); linear between nodes, NaN above the ground."""
    positions = np.stack(np.broadcast_arrays(z, *places.T[..., None]), axis=-1)
    values = ndimage.map_coordinates(grid.continued(field), grid.in_cells(positions).T, order=1, mode="nearest").T
    return np.where(z < grid.ground_at(places[:, -1])[:, None] - ON_NODE * grid.spacing, np.nan, values)


def place_names(places: NDArray[np.float64]) -> list[str]:
    return [", ".join(f"{axis} = {at:.10g} m" for axis, at in zip("xy", place[::-1], strict=False)) for place in places]


@dataclass(frozen=True)
class Reference:
    """Someone else's deviations (%) on the same logs."""

    name: str
    signed_means: list[float] | None
    mean_absolute: float | None
    worst: float | None


@dataclass(frozen=True)
class Logs:
    """Values [log, depth] at `places` and depths `z` (m). `true` is NaN where it is not to be compared."""

    places: NDArray[np.float64]
    z: NDArray[np.float64]
    true: NDArray[np.float64]
    initial: NDArray[np.float64]
    final: NDArray[np.float64]

    @property
    def deviation(self) -> NDArray[np.float64]:
        """In percent."""
        return 100 * (self.final - self.true) / self.true

    @property
    def mean_absolute(self) -> float:
        return float(np.nanmean(np.abs(self.deviation)))

    @property
    def worst(self) -> float:
        return float(np.nanmax(np.abs(self.deviation)))

    @property
    def signed_means(self) -> list[float]:
        return np.nanmean(self.deviation, axis=1).tolist()

    def rows(self) -> NDArray[np.float64]:
        """[point, COLUMNS], below the ground."""
        columns = np.broadcast_arrays(self.places[:, -1:], self.z, self.true, self.initial, self.final, self.deviation)
        return np.stack(columns, axis=-1)[~np.isnan(self.true)]


def as_csv(logs: Logs) -> str:
    lines = [f"{x:.12g},{z:.12g},{a:.7g},{b:.7g},{c:.7g},{d:.4f}" for x, z, a, b, c, d in logs.rows()]
    lines = [",".join(COLUMNS), *lines]
    if logs.places.shape[1] == 2:
        y = np.broadcast_to(logs.places[:, :1], logs.true.shape)[~np.isnan(logs.true)]
        lines = [f"{line},{at}" for line, at in zip(lines, ["y", *(f"{at:.12g}" for at in y)], strict=True)]
    return "\n".join([*lines, ""])


def as_markdown(logs: Logs, reference: Reference | None, remarks: list[str]) -> str:
    """A row a depth and three columns a log, as in Singh's Tables 3.1 and 4.1, with the statistics under it."""
    places = place_names(logs.places)
    table = [["Depth (m)"] + [name for place in places for name in (f"{place}: true", "final", "deviation (%)")]]
    for depth, *columns in zip(logs.z, logs.true.T, logs.final.T, logs.deviation.T, strict=True):
        cells = [
            (f"{true:.0f}", f"{final:.0f}", f"{percent:z.2f}") for true, final, percent in zip(*columns, strict=True)
        ]
        table.append([f"{depth:.10g}", *(cell for log in cells for cell in log)])
    table = [["" if cell == "nan" else cell for cell in row] for row in table]

    labels = ["Mean absolute", "Worst", *(f"Signed mean at {place}" for place in places)]
    results: dict[str, list] = {"This run": [logs.mean_absolute, logs.worst, *logs.signed_means]}
    if reference:
        signed: list = reference.signed_means or [None] * len(places)
        results[reference.name.replace("|", "\\|")] = [reference.mean_absolute, reference.worst, *signed]
    statistics = [["Deviation (%)", *results]] + [
        [label, *("" if value is None else f"{value:z.2f}" for value in values)]
        for label, *values in zip(labels, *results.values(), strict=True)
    ]
    notes = ["Values are in SI units. In a signed mean, errors cancel.", *remarks]
    return "\n".join([*tables.markdown(table), "", *tables.markdown(statistics), "", *notes, ""])


def parse_csv(text: str) -> NDArray[np.float64]:
    """[point, COLUMNS] from the text of a deviation.csv, perhaps saved again by a spreadsheet."""
    lines = text.split("\n")
    start = next((i for i, line in enumerate(lines) if COLUMNS[-1] in line.lower()), None)
    if start is None:
        raise InputError(f"no line names the columns {', '.join(COLUMNS)}\n  Give a deviation.csv that fwi wrote.")
    separator = max(",;\t|", key=lines[start].count)
    reader = csv.reader(io.StringIO("\n".join(lines[start:])), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        names = [name.strip().lower() for name in next(reader)]
        order = [names.index(name) for name in COLUMNS]
        for cells in reader:
            if "".join(cells).strip():
                rows.append([float(cells[i] if separator == "," else cells[i].replace(",", ".")) for i in order])
    except (ValueError, IndexError, csv.Error):
        raise InputError(f"line {start + reader.line_num} does not hold the columns {', '.join(COLUMNS)}") from None
    return np.array(rows).reshape(-1, len(COLUMNS))


def compare(logs: Logs, stored: NDArray[np.float64], tolerance: float, made: bool = False) -> tuple[bool, str]:
    """Whether the deviations match a stored table within `tolerance` (percentage points), and in what way.

    A start that was `made` from the data is a result too, and may differ by as much.
    """
    rows, stored = (table[np.lexsort((table[:, 1], table[:, 0]))] for table in (logs.rows(), stored))
    if rows.shape != stored.shape or not np.allclose(rows[:, :2], stored[:, :2], rtol=1e-10, atol=0):
        return False, f"the stored table's {len(stored)} points are not this run's {len(rows)}"
    limit, start = WORST_POINT_FACTOR * tolerance, stored[:, 3]
    same_true, same_start = (np.allclose(rows[:, column], stored[:, column], rtol=1e-4) for column in (2, 3))
    moved = 100 * np.abs(rows[:, 3] - start)
    near_start = moved.sum() <= tolerance * start.sum() and (moved <= limit * start).all()
    if not (same_true and (same_start or (made and near_start))):
        return False, "the stored table has another true or initial model"
    # The table gives each result twice, as a velocity and as a percentage; both must hold.
    gap = np.maximum(np.abs(rows[:, 5] - stored[:, 5]), 100 * np.abs(rows[:, 4] - stored[:, 4]) / rows[:, 2])
    x, z = rows[gap.argmax(), :2]
    return bool(gap.mean() <= tolerance and gap.max() <= limit), (
        f"the deviations differ by {gap.mean():.2f} percentage points on average (allowed: {tolerance:g}), "
        f"and by {gap.max():.2f} at x = {x:.10g} m, z = {z:.10g} m (allowed: {limit:g})"
    )
