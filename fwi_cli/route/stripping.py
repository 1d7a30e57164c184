"""Layer stripping: the way from a start that skips cycles. docs/automatic.md explains it.

A sweep widens the offsets of the lowest frequencies, which makes the model right down to some depth. Below that it
is then smoothed, and the next sweep goes deeper.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fwi_cli.earth.grid import Model, slow_velocity, slowest
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.recording import DEFAULT_CROSSINGS
from fwi_cli.inversion.misfit import NEAR_FIELD_CELLS
from fwi_cli.inversion.stage import Stage
from fwi_cli.rounding import rounded
from fwi_cli.route.opening import TARGET, cells_a_wavelength, offset_range, unless_given, used_offsets
from fwi_cli.route.route import Table
from fwi_cli.survey.records import Spectra

ITERATIONS = 15
TRACES_A_SHOT = 3  # the fewest that a stage fits
WIDENING = 1.27  # of the longest offset, from stage to stage
OFFSETS_A_DEPTH = 4.3  # diving waves reach about a quarter of their offset
LAYER = 0.75  # wavelengths: how much deeper a sweep goes than the last
MOST_SWEEPS = 8
DEEPEST = 0.75  # of the grid's depth: nothing below is smoothed again
WEIGHT = 0.0125  # of total variation, over the cells in a wavelength
SMOOTHING = (0.06, 0.5)  # of the gradient, in wavelengths down and sideways
# Less than usual, so that the deep part gains little while the top is wrong. It grows as the offsets see deeper,
# up to this share of the grid's depth.
ILLUMINATION, LIT_DEPTH = (0.3, 0.7), 0.4
DECAY = 4.0  # powers of e, by which the records are damped over their length
QUIET = 0.05  # the misfit of the noise, above which the data count as noisy


@dataclass(frozen=True, eq=False)
class Sweeps:
    experiment: Experiment
    first: Stage  # of the usual stages
    table: Table  # the same
    crossing: float  # s

    @property
    def longest(self) -> float:
        """Of the offsets (m) that any stage fits."""
        return min(float(used_offsets(self.experiment).max()), (self.first.fit.offsets or (0, math.inf))[1])

    @property
    def shortest(self) -> float:
        """Of the limits on offsets (m) that leave enough to fit."""
        offsets = used_offsets(self.experiment)
        near = NEAR_FIELD_CELLS * self.first.mesh.largest_cell
        beyond, enough = np.sort(offsets[offsets >= near]), TRACES_A_SHOT * self.experiment.geometry.shots
        return min(max(float(beyond[enough]), 1.6 * near), self.longest) if len(beyond) > enough else self.longest

    @property
    def top(self) -> float:
        """The depth (m) at which the unknown ground begins."""
        return max(float(self.experiment.grid.ground.mean()), self.first.search.fixed_above or -math.inf)

    @property
    def deepest(self) -> float:
        """Of the depths (m) below which the model is smoothed. It is the top, if stations stand in wells."""
        grid, geometry = self.experiment.grid, self.experiment.geometry
        stations = np.concatenate([geometry.sources[:, 0], geometry.receivers[:, 0]])
        in_wells = np.quantile(stations, 0.9) > self.top + 0.25 * (grid.z[-1] - self.top)
        if in_wells or not {"vp", "vs"} & set(self.first.search.bounds):
            return self.top
        return min(grid.origin[0] + DEEPEST * grid.size[0], self.top + self.longest / 3)

    def deeper(self, depth: float, model: Model) -> float:
        """What the sweep after that to `depth` (m) is to reach."""
        grid = self.experiment.grid
        row = min(int(np.searchsorted(grid.z, depth)), len(grid.z) - 1)
        wavelength = float(slow_velocity(model)[row].mean()) / self.frequency
        step = max(LAYER * wavelength, (self.deepest - self.top) / MOST_SWEEPS)
        return grid.origin[0] + rounded(depth - grid.origin[0] + step)

    def reach(self, depth: float) -> float:
        """The longest offset (m) of the sweep to `depth`."""
        below = depth - float(self.experiment.grid.ground.mean())
        return (
            self.longest
            if depth > self.deepest
            else float(np.clip(OFFSETS_A_DEPTH * below, self.shortest, self.longest))
        )

    @property
    def frequency(self) -> float:
        """The highest (Hz) that matters in its stages."""
        return max(self._frequencies, default=self.first.band.lowpass or self.first.band.highest)

    @property
    def _frequencies(self) -> list[float]:
        own = self.first.band.frequencies
        return sorted({own[0], own[len(own) // 2]}) if own else []

    @property
    def noisy(self) -> bool:
        return self.table.get("target_misfit", 0) > TARGET * QUIET

    @property
    def damping(self) -> float:
        """1/s. It favours the early arrivals, which skip cycles last; but it favours the noise before them too."""
        if isinstance(self.experiment.observed, Spectra) or self.noisy:
            return 0.0
        sampling = self.experiment.sampling
        length = sampling.start + sampling.duration if sampling else DEFAULT_CROSSINGS * self.crossing
        return rounded(DECAY / max(length, self.crossing), digits=2)

    def stage(self, longest: float) -> Table:
        """For offsets up to `longest` (m)."""
        experiment, wavelength = self.experiment, slowest(self.experiment.initial) / self.frequency
        table = {"frequencies": self._frequencies} if self._frequencies else {}
        table |= {key: self.table[key] for key in ("lowpass", "damping") if key in self.table}
        weight = max(WEIGHT * cells_a_wavelength(experiment, self.frequency), self.first.regularisation.total_variation)
        seen = longest / OFFSETS_A_DEPTH / experiment.grid.size[0]
        own: Table = {
            "offsets": offset_range(experiment, min(longest, self.longest)),
            "iterations": ITERATIONS,
            "illumination": round(float(np.interp(seen, (0, LIT_DEPTH), ILLUMINATION)), 2),
            "smoothing": {
                axis: rounded(share * wavelength, digits=2) for axis, share in zip("zx", SMOOTHING, strict=True)
            },
            "total_variation": rounded(weight, digits=2),
            "reference": "stage",
        }
        if self.damping > (self.first.fit.damping or 0):
            own["damping"] = self.damping
        return table | unless_given(experiment, own)

    def seen_by(self, stage: Stage) -> Stage:
        """One of its stages, with all offsets."""
        return replace(stage, fit=replace(stage.fit, offsets=self.first.fit.offsets))
