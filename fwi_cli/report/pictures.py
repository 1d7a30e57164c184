"""Pictures as text, to be put inside a page."""

import base64
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from PIL import Image

from fwi_cli.earth.grid import UNITS, Grid, Model
from fwi_cli.report.canvas import FADE

FIGURE_BYTES = 150_000  # a larger figure gets fewer colours
ITERATE_PIXELS = 900, 400
LEVELS = 120  # of an iterate's colours. As many more are their faded twins


def _address(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _encoded(image: Image.Image) -> bytes:
    image.save(file := io.BytesIO(), "png", compress_level=3)
    return file.getvalue()


def figure(path: Path) -> dict[str, Any] | None:
    """None if it cannot be read."""
    try:
        image = Image.open(io.BytesIO(png := path.read_bytes()))
        if len(png) > FIGURE_BYTES:
            png = _encoded(image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE))
    except (OSError, SyntaxError):
        return None
    return {"address": _address(png), "width": image.width, "height": image.height}


def _palette() -> NDArray[np.uint8]:
    colours = colormaps["viridis"](np.linspace(0, 1, LEVELS))[:, :3]
    return np.round(255 * np.vstack([colours, colours + FADE * (1 - colours), [1, 1, 1]])).astype(np.uint8)


def iterates(grid: Grid, name: str, models: list[Model], depth: NDArray[Any] | None) -> dict[str, Any]:
    """One parameter's, on one scale, and faded below the `depth` of investigation. In 3D, the middle section."""
    cut: Any = np.s_[:, grid.shape[1] // 2] if grid.ndim == 3 else np.s_[:, :]
    fields, air = np.array([model[name][cut] for model in models]), grid.above_ground[cut]
    low, high = float(fields[:, ~air].min()), float(fields[:, ~air].max())
    levels = np.round((LEVELS - 1) * (np.nan_to_num(fields, nan=low) - low) / (high - low or 1))
    if depth is not None:
        levels += LEVELS * (grid.depths > depth)[cut]
    pictures = []
    for field in np.where(air, 2 * LEVELS, levels).astype(np.uint8):
        image = Image.fromarray(field)
        image.putpalette(_palette().tobytes())
        size: Any = np.minimum(image.size, ITERATE_PIXELS).tolist()
        pictures.append(_address(_encoded(image.resize(size, Image.Resampling.NEAREST))))
    return {
        "name": name,
        "pictures": pictures,
        "aspect": float(np.clip(grid.shape[-1] / grid.shape[0], 1.2, 4)),
        "scale": [f"{value:.4g} {UNITS[name]}".removesuffix(" 1") for value in (low, high)],
        "colours": [f"#{bytes(colour).hex()}" for colour in _palette()[: LEVELS : LEVELS // 8]] + ["#fde725"],
        "x": grid.x[[0, -1]].tolist(),
        "z": grid.z[[0, -1]].tolist(),
        "y": float(grid.nodes(1)[grid.shape[1] // 2]) if grid.ndim == 3 else None,
    }
