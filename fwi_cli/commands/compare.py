"""The steps of `fwi compare`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tomli

from fwi_cli.commands.report import rms_errors, statics_of
from fwi_cli.earth.grid import UNITS, leading_velocity
from fwi_cli.errors import InputError, warn
from fwi_cli.io.results import Inversion, read_inversion
from fwi_cli.report import statics, tables


def _figures(result: Inversion) -> dict[str, float]:
    last = result.history[-1]
    figures = {
        "Stages": last.stage + 1,
        "Iterations": last.iteration,
        "Gradients": last.evaluations,
        "Seconds": last.seconds,
    }
    for name, errors in rms_errors(result).items():
        figures |= {f"RMS error of {name}, {role} ({UNITS[name]})": error for role, error in errors.items()}
    table = tomli.loads(result.stamp.config)["report"].get("statics")
    if table and result.true:
        worst = statics.worst_errors(result.grid, statics_of(result, table["datum"]))
        figures |= {f"Worst statics error, {role} (ms)": 1000 * error for role, error in worst.items()}
    return figures


def _cell(value: float | None, first: float | None) -> str:
    if value is None:
        return ""
    return (f"{value:.4g}" if value < 1e4 else f"{value:.0f}") + (f" ({value / first:.0%})" if first else "")


def compare(folders: Sequence[Path]) -> str:
    """Errors and costs side by side, each also as a share of the first run's."""
    if len(folders) < 2:
        raise InputError("compare: give the folders of at least two runs")
    results = [read_inversion(folder if folder.is_file() else folder / "inversion.h5") for folder in folders]
    trues = [result.true[leading_velocity(result.true)] for result in results if result.true]
    if not all(np.array_equal(true, trues[0], equal_nan=True) for true in trues):
        warn("these runs have different true models, so their errors are not alike")
    columns = [_figures(result) for result in results]
    rows = [
        [
            "",
            *(
                f"{folder}{'' if result.finished else ' (unfinished)'}"
                for folder, result in zip(folders, results, strict=True)
            ),
        ]
    ]
    for label in dict.fromkeys(label for column in columns for label in column):
        rows.append(
            [
                label,
                *(_cell(column.get(label), columns[0].get(label) if i else None) for i, column in enumerate(columns)),
            ]
        )
    return "\n".join(tables.plain(rows))
