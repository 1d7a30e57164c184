"""The window of the model that each shot gets: its stations, and an aperture around them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Grid, Model, Window, fastest, slow_velocity, window_grid
from fwi_cli.earth.sea_floor import water_rows
from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.pml import absorbing_cells
from fwi_cli.survey.geometry import Geometry

WORTH_PARTING = 0.85  # of the cost without it: if cutting saves less, it is not done
MOST_IN_GROUP = 4096
DEPTHS, OFFSETS, WAVELENGTHS = 1.25, 0.5, 3.0  # the aperture is at least so many of the model's, longest and shortest
LEAST_CELLS = 8  # of the aperture, so that a window has some width
STEADY_WAVELENGTHS = 10.0  # for the frequency solver, whose waves never end unless they are damped
FADED = 4.6  # powers of e, after which damping has ended a wave


class Group(NamedTuple):
    """Shots in a row, which share a window."""

    traces: slice
    window: Window

    def geometry(self, whole: Geometry) -> Geometry:
        return whole if self.traces == slice(0, whole.traces) else whole.chosen(self.traces)


def farthest_return(model: Model, listening: float) -> float:
    """The aperture (m) from beyond which no wave can return within `listening` (s)."""
    return fastest(model) * listening / 2


def aperture_of(stage: Stage, start: Model, geometry: Geometry, listening: float, steady: bool) -> float:
    """Beyond it (m), little returns that the stage's data hold. They span `listening` (s), which may be infinite.

    Waves that go far sideways leave through the top or the base. But a free surface or a sea floor keeps some, and
    those only time can stop. `steady` says that the frequency solver models them.
    """
    grid, speed = stage.mesh.grid, 1 / float(np.mean(1 / slow_velocity(start)))
    listening = min(listening, FADED / stage.fit.damping if stage.fit.damping else math.inf)
    kept = stage.mesh.free_surface or water_rows(start) is not None
    count = STEADY_WAVELENGTHS if steady and not stage.fit.damping else WAVELENGTHS
    lengths = DEPTHS * grid.size[0], OFFSETS * float(geometry.offsets.max()), count * speed / stage.band.highest
    return min(max(*lengths, speed * listening / 2 if kept else 0.0), farthest_return(start, listening))


def on_window(mesh: Mesh, window: Window, in_time: bool) -> Mesh:
    """Its nodes are among those of the whole `mesh`, so that both make the same errors."""
    if (grid := window_grid(mesh.grid, window)).shape == mesh.grid.shape:
        return mesh
    shift = tuple(-(round(part.start * grid.spacing / mesh.spacing, 6) % 1) * mesh.spacing for part in window)
    absorbing = absorbing_cells(grid, mesh.spacing) if in_time else mesh.absorbing
    return replace(mesh, grid=grid, absorbing=absorbing, shift=shift)


def _shot_ends(grid: Grid, geometry: Geometry, aperture: float) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """[shot, sideways axis]: the first node of each shot's window, and the one after its last."""
    firsts = np.searchsorted(geometry.shot_of_trace, np.arange(geometry.shots))
    receivers, sources = grid.in_cells(geometry.receivers)[:, 1:], grid.in_cells(geometry.sources)[:, 1:]
    low, high = (each(each.reduceat(receivers, firsts), sources) for each in (np.minimum, np.maximum))
    if geometry.blend:
        fired = grid.in_cells(geometry.blend.sources)[:, 1:]
        low, high = np.minimum(low, fired.min(axis=0)), np.maximum(high, fired.max(axis=0))
    cells = min(max(aperture / grid.spacing, LEAST_CELLS), max(grid.shape))
    return np.floor(low - cells).clip(0).astype(int), np.minimum(np.ceil(high + cells) + 1, grid.shape[1:]).astype(int)


def is_whole(groups: list[Group], grid: Grid) -> bool:
    return len(groups) == 1 and window_grid(grid, groups[0].window).shape == grid.shape


def shot_groups(grid: Grid, geometry: Geometry, aperture: float, shared: float) -> list[Group]:
    """The cheapest groups whose windows reach an `aperture` (m) past their stations.

    A window's nodes cost 1 for each of its shots, and `shared` for all of them.
    """
    low, high = _shot_ends(grid, geometry, aperture)

    def group(first: int, stop: int) -> Group:
        ends = zip(low[first:stop].min(axis=0).tolist(), high[first:stop].max(axis=0).tolist(), strict=True)
        return Group(geometry.traces_of(first, stop - first), (slice(0, grid.shape[0]), *(slice(*at) for at in ends)))

    shots, span = geometry.shots, math.prod((high.max(axis=0) - low.min(axis=0)).tolist())
    as_one, one = (shared + shots) * span, group(0, shots)
    if span > WORTH_PARTING * math.prod(grid.shape[1:]):
        one = Group(one.traces, tuple(slice(0, count) for count in grid.shape))
    if geometry.blend or np.prod(high - low, axis=1).mean() > WORTH_PARTING * span:
        return [one]
    costs, sizes = np.zeros(shots + 1), np.zeros(shots + 1, int)  # of the first so many shots, and their last group
    for stop in range(1, shots + 1):
        back = np.arange(stop - 1, max(stop - 1 - (MOST_IN_GROUP if shared else 1), -1), -1)
        nodes = np.prod(np.maximum.accumulate(high[back]) - np.minimum.accumulate(low[back]), axis=1)
        choices = costs[back] + (shared + stop - back) * nodes
        costs[stop], sizes[stop] = choices.min(), choices.argmin() + 1
    if costs[-1] > WORTH_PARTING * as_one:
        return [one]
    stops = [shots]
    while stops[-1]:
        stops.append(stops[-1] - int(sizes[stops[-1]]))
    return [group(*pair) for pair in zip(stops[:0:-1], stops[-2::-1], strict=True)]
