"""Convolutional PML: each derivative across a layer is divided by s = 1 + σ / (α + iω)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.simd import aligned_empty
from fwi_cli.physics.acoustic.layout import Layout

ABSORBING_CELLS = 16
# σ h / v is the sum of two powers of the depth into the layer: a gentle one that absorbs steep waves without
# reflecting them, and an abrupt one for grazing waves, which are long across the layer.
PROFILE = ((1.5, 2), (60.0, 8))
SHIFT = 0.03  # α, over the band's highest frequency in Hz: without it static fields could grow


class Strips(NamedTuple):
    """The vectors of a field that one axis's layers touch."""

    step: int  # between neighbours along the axis
    cells: NDArray[np.int64]  # [vector, 2]: its offset in a field, and that of its filters
    # [profile, 4, lane]: decay and gain of the filter 1/s − 1, for the first derivative and then at nodes
    filters: NDArray[Any]


def _filters(depth: NDArray[np.float64], courant: float, shift: float) -> list[NDArray[np.float64]]:
    damping: Any = courant * sum(height * np.clip(depth, 0, 1) ** power for height, power in PROFILE)
    return [(1 - shift) / (1 + damping), -damping / (1 + damping)]


def strips(layout: Layout, axis: int, derivative: NDArray[np.float64], courant: float, shift: float) -> Strips:
    """`courant` is v dt / h of the velocity to absorb, and `shift` is α dt."""
    mesh, lanes = layout.mesh, layout.lanes
    count, cells = mesh.shape[axis], mesh.absorbing
    places = np.arange(layout.stride if axis else count)
    reach = np.arange(len(derivative))
    centre = (reach**2 @ derivative) / (2 * reach @ derivative)  # where the lopsided derivative belongs

    def depth(at: NDArray[Any]) -> NDArray[np.float64]:
        before = -np.inf if mesh.free_surface and axis == 0 else cells - 1 - at
        return np.maximum(before, at - (count - cells)) / cells

    table = np.stack([*_filters(depth(places + centre), courant, shift), *_filters(depth(places), courant, shift)])
    damped = (table[1] != 0) | (table[3] != 0)
    touched = np.convolve(damped, np.ones(2 * len(derivative) - 1), "same") > 0
    rows, columns = np.arange(mesh.shape[0]), np.arange(0, layout.stride, lanes)
    if axis == 0:
        rows, profiles = rows[touched], np.repeat(table.T[:, :, None], lanes, axis=2)
        profile = rows[:, None] + 0 * columns
    else:
        columns = columns[touched.reshape(-1, lanes).any(axis=1)]
        profiles, profile = table.reshape(4, -1, lanes).swapaxes(0, 1), 0 * rows[:, None] + columns // lanes
    filters = aligned_empty(profiles.shape, layout.dtype)
    filters[:] = profiles
    offsets = layout.first + rows[:, None] * layout.stride + columns
    return Strips(1 if axis else layout.stride, np.stack([offsets.ravel(), 4 * lanes * profile.ravel()], 1), filters)
