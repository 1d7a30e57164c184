"""image.h5."""

import json
from pathlib import Path
from typing import Any

from fwi_cli.earth.grid import Field, Grid
from fwi_cli.imaging.kirchhoff import ImageGathers
from fwi_cli.io import hdf5
from fwi_cli.io.results import add_grid


def write_image(
    path: Path,
    stamp: hdf5.Stamp,
    grid: Grid,
    images: dict[str, Field],
    gathers: ImageGathers | None,
    options: dict[str, Any],
) -> None:
    """`images` are by their models' labels. The last is /image; one before it is the initial model's."""
    with hdf5.creating(path, "image", stamp) as file:
        file.attrs["options"] = json.dumps(options | {"model": list(images)[-1]})
        add_grid(file, grid)
        for name, image in zip(("image", "initial_image"), reversed(images.values()), strict=False):
            hdf5.add_dataset(file, name, grid.blanked(image), "1", *grid.axes)
        if gathers:
            hdf5.add_axis(file, "gather_x", gathers.x, "m")
            hdf5.add_axis(file, "offset", gathers.offsets, "m")
            hdf5.add_dataset(file, "gathers", gathers.values, "1", "gather_x", "offset", "z")
