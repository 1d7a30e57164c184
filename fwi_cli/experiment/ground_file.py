"""The ground, from a file."""

import re

import numpy as np

from fwi_cli.config.earth import Surface
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.experiment.positions import SharedLine, map_points, x_along
from fwi_cli.io.curves import read_ground
from fwi_cli.io.sources import Source


def ground_from(source: Source, surface: Surface, line: SharedLine, spacing: float, notes: list[str]) -> Surface:
    """With the file's points, and with what their values are. An .sgt file gives its highest station at each x."""
    table = read_ground(source)
    name = next(name for name in table.columns if name not in ("x", "y"))
    meaning = surface.values or (None if name == "z" else name)
    if not meaning and (word := re.search(r"elev\w*|altitude|height|a\.?s\.?l|msl", table.titles, re.IGNORECASE)):
        raise InputError(
            f'{source} speaks of {word[0]}\n  Add values = "elevation", or "depth" if that is what it holds.'
        )
    if surface.datum is not None and meaning != "elevation":
        raise InputError('datum goes with elevations\n  If the file holds those, add values = "elevation".')
    if name not in ("z", meaning):
        warn(f'{source} holds {name}s by its heading, and values = "{meaning}" overrules that')
    with concerning(source):
        x, values = x_along(line, map_points(table.columns, ("",)), spacing, notes), table.columns[name]
    if "sgt" in table.with_units:
        order = np.lexsort([-values if meaning == "elevation" else values, x := np.round(x, 9)])
        x, values = (each[order][np.diff(x[order], prepend=-np.inf) > 0] for each in (x, values))
    x, values = (x, values) if x[0] < x[-1] else (x[::-1], values[::-1])
    kept = np.append(True, (np.diff(x) != 0) | (np.diff(values) != 0))
    x, values = x[kept], values[kept]
    if len(x) < 2 or (backwards := np.diff(x) <= 0).any():
        fault = f"{x[backwards.argmax() + 1]:.10g} follows {x[backwards.argmax()]:.10g}" if len(x) > 1 else "it has one"
        raise InputError(f"{source}: x must rise or fall throughout, but {fault}")
    notes.append(
        f"The ground: {len(x):,} {meaning or 'depth'}s of {values.min():.6g} to {values.max():.6g} m, from {source}"
    )
    return surface.model_copy(update={"x": x.tolist(), "z": values.tolist(), "values": meaning})
