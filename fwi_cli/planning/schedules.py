"""Which frequencies to invert, one after another."""

import math

from fwi_cli.config.inversion import Efficient, Schedule, Sequential
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError
from fwi_cli.survey.geometry import Geometry

MOST_STAGES = 2000


def sequential_frequencies(start: float, stop: float, step: float) -> list[float]:
    """Every `step` from `start` up to `stop` (Hz)."""
    return [float(f"{start + index * step:.12g}") for index in range(math.floor((stop - start) / step + 1e-9) + 1)]


def least_cosine(half_offset: float, depth: float) -> float:
    """Of the widest half angle at which a reflector at `depth` is seen (Hammad, 2010, eq. 3.1)."""
    return depth / math.hypot(half_offset, depth)


def efficient_frequencies(start: float, stop: float, half_offset: float, depth: float) -> list[float]:
    """Fewest frequencies (Hz) whose wavenumber ranges meet at `depth` (Sirgue and Pratt, 2004)."""
    ratio = 1 / least_cosine(half_offset, depth)
    return [start * ratio**index for index in range(math.floor(math.log(stop / start, ratio) + 1e-9) + 1)]


def aperture(schedule: Schedule | None, grid: Grid, geometry: Geometry) -> tuple[float, float]:
    """The half offset and the depth (m) that set a frequency's wavenumbers: the schedule's, or survey's and grid's."""
    half_offset, depth = (schedule.half_offset, schedule.depth) if isinstance(schedule, Efficient) else (None, None)
    return half_offset or float(geometry.offsets.max()) / 2, depth or grid.size[0]


def scheduled_frequencies(schedule: Schedule, grid: Grid, geometry: Geometry, highest: float) -> list[float]:
    """`highest` (Hz) is where an efficient schedule stops by default."""
    start, stop = schedule.start, schedule.stop or max(highest, schedule.start)
    if stop < start:
        raise InputError(f"it cannot advance: stop = {stop:g} Hz is below start = {start:g} Hz")
    if isinstance(schedule, Sequential):
        if (stop - start) / schedule.step >= MOST_STAGES:
            raise InputError(f"it cannot advance: step = {schedule.step:g} Hz gives over {MOST_STAGES} stages")
        return sequential_frequencies(start, stop, schedule.step)
    half_offset, depth = aperture(schedule, grid, geometry)
    if -math.log(least_cosine(half_offset, depth)) * MOST_STAGES <= math.log(stop / start):
        raise InputError(
            f"it cannot advance: a half offset of {half_offset:g} m and a depth of {depth:g} m give over "
            f"{MOST_STAGES} stages\n  Raise half_offset, or lower depth."
        )
    return efficient_frequencies(start, stop, half_offset, depth)
