"""Stages and modelling in time."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.schema import PhysicsTable
from fwi_cli.earth.grid import Model, cropped, fastest, leading_velocity, slowest
from fwi_cli.earth.sea_floor import water_rows
from fwi_cli.experiment.processing import Processing
from fwi_cli.experiment.recording import Sampling
from fwi_cli.inversion.misfit import Comparison
from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.attenuation import NO_SOLIDS, attenuated_band, fewest_solids
from fwi_cli.physics.equations import wave_equation
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.pml import layers_for
from fwi_cli.physics.protocol import Solver
from fwi_cli.physics.time_domain.equation import Setup
from fwi_cli.physics.time_domain.parts import Shots, TimeDomainParts
from fwi_cli.physics.time_domain.sampling import SampledInTime
from fwi_cli.physics.time_domain.solver import TimeDomainSolver
from fwi_cli.physics.time_domain.timing import BAND_LEVEL, MESH_LEVEL
from fwi_cli.planning.apertures import Group, farthest_return, is_whole, on_window, shot_groups
from fwi_cli.planning.domain import QUICK_SHARE, Shortcut, Simulation
from fwi_cli.rounding import rounded
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Traces, window_weights
from fwi_cli.survey.stored import collected
from fwi_cli.survey.wavelets import Wavelet, low_passed, lowpass_delay

SHORTCUT_GRADIENTS = 8  # in a stage of fewer, correcting costs more than it saves
TUNED_BELOW = 7.0  # points a wavelength: with more, Taylor's weights are as good
SOURCE_TAPS = (6, 48)  # the fewest and the most to each side of the filter that estimates a wavelet
MAPPING_SHOTS = 8.0  # a window under rugged ground has its own map, which is large: so many shots should share it
STAGE_RATE = 3.2  # a stage's samples a second, over its band's top


def reference_frequency(physics: PhysicsTable, wavelet: Wavelet) -> float:
    """Where velocities hold (Hz): by default, halfway between where the wavelet's spectrum has half its peak."""
    return physics.reference_frequency or rounded(float(np.mean(wavelet.band(0.5))), digits=2)


@dataclass(frozen=True)
class TimeDomain:
    """A `Domain`."""

    simulation: Simulation
    sampling: Sampling
    order: int
    onset: float  # s: a stage fits no sample before it
    room: float  # bytes, for the shots that run at once
    records_room: float  # filtered records that need more bytes stay on disk
    noisy: bool  # whether the records may hold anything above the wavelet's band
    lowest: float = 0.0  # Hz: filters take out what is lower
    thins: bool = True  # whether a stage keeps only the samples that its band needs

    def setup(self, mesh: Mesh, model: Model, stage: Stage | None, highest: float, band: tuple[Any, Any]) -> Setup:
        """`model` gives the parameters, and sets the absorbing layers; `highest` (Hz) only the stencil.

        Q is held over the `band` (Hz).
        """
        speed, bounds = fastest(model), stage.search.bounds if stage else {}
        reference = reference_frequency(self.simulation.physics, self.simulation.wavelet)
        return Setup(
            mesh,
            absorbed=speed,
            ceiling=1.3 * max(speed, bounds.get(leading_velocity(model), (0, 0))[1]),
            order=self.order,
            double=self.simulation.double,
            inverted=self.simulation.differentiated(bounds),
            source_type=self.simulation.source_type,
            tuned=slowest(self.simulation.start) < TUNED_BELOW * highest * mesh.spacing * mesh.largest_stretch,
            layers=layers_for(model, mesh),
            parameters=tuple(model),
            solids=fewest_solids(*band, reference) if {"q", "qs"} & set(model) else NO_SOLIDS,
            water_rows=water_rows(model),
        )

    def driver(self, mesh: Mesh, model: Model, geometry: Geometry, stage: Stage | None = None) -> TimeDomainSolver:
        """For the whole band, or for a stage's. Its acoustic stations are plain ones."""
        own = self.simulation
        wavelet = low_passed(own.wavelet, stage.band.lowpass if stage else None)
        low, high = attenuated_band(wavelet)
        band = min(max(low, self.lowest if stage else 0), high), high
        equation = wave_equation(
            own.physics.equation, self.setup(mesh, model, stage, wavelet.band(MESH_LEVEL)[1], band)
        )
        recording = SampledInTime(self.times(stage), wavelet, own.double)
        return TimeDomainSolver(equation, recording, geometry, own.workers, self.room)

    def in_parts(
        self, whole: TimeDomainSolver, model: Model, geometry: Geometry, aperture: float, hybrid: bool = False
    ) -> TimeDomainSolver | TimeDomainParts:
        """What the `whole` one does, with each shot's window of the `model` an `aperture` (m) past its stations."""
        own, setup = self.simulation, whole.equation.setup
        groups = shot_groups(own.grid, geometry, aperture, MAPPING_SHOTS if own.grid.surface else 0.0)
        if is_whole(groups, own.grid):
            return whole

        def shots(group: Group) -> Shots:
            mesh, rows = on_window(setup.mesh, group.window, True), water_rows(cropped(model, group.window))
            equation = wave_equation(own.physics.equation, replace(setup, mesh=mesh, water_rows=rows), hybrid)
            return Shots(equation, group.window, group.traces, group.geometry(geometry))

        return TimeDomainParts(own.grid, list(map(shots, groups)), whole.recording, own.workers, self.room, model)

    def of_stage(self, stage: Stage, geometry: Geometry) -> TimeDomainSolver | TimeDomainParts:
        """Its acoustic stations are plain ones."""
        own = self.simulation
        return self.in_parts(
            self.driver(stage.mesh, own.start, geometry, stage), own.start, geometry, own.aperture_of(stage, geometry)
        )

    def modeller(self, mesh: Mesh, model: Model, geometry: Geometry) -> TimeDomainSolver | TimeDomainParts:
        """For the whole band. It leaves out only what cannot return in time."""
        aperture = self.simulation.aperture or farthest_return(model, self.simulation.listening)
        return self.in_parts(self.driver(mesh, model, geometry), model, geometry, aperture)

    def _thinning(self, stage: Stage) -> int:
        top = low_passed(self.simulation.wavelet, stage.band.lowpass).band(BAND_LEVEL)[1]
        return max(int(self.thins / (STAGE_RATE * top * self.sampling.interval)), 1)

    def _early(self, stage: Stage | None) -> int:
        """The number of a stage's samples before the last one that precedes the shot."""
        if not (stage and self.thins):
            return 0
        return max(int((self.onset - self.sampling.start) / (self._thinning(stage) * self.sampling.interval)), 0)

    def times(self, stage: Stage | None) -> NDArray[np.float64]:
        """Of the records that a stage fits. They end a little after its window."""
        times = self.sampling.times[:: self._thinning(stage) if stage else 1][self._early(stage) :]
        if stage and stage.fit.window:
            return times[: max(int(1.06 * np.flatnonzero(self.window(stage, times)).max(initial=0)) + 2, 2)]
        return times

    def window(self, stage: Stage, times: NDArray[np.float64]) -> Any:
        """It follows the arrivals, which the low-pass filter delays. Its ramps last two of the shortest periods."""
        if not stage.fit.window:
            return 1.0
        return window_weights(times - lowpass_delay(stage.band.lowpass), stage.fit.window, 2 / stage.band.highest)

    def modelled(self, mesh: Mesh, model: Model, geometry: Geometry) -> Traces:
        like = Traces(geometry, self.sampling.times, None)
        solver = self.simulation.with_stations(partial(self.modeller, mesh, model), model, like)
        room = self.records_room if self.simulation.workers.remote else math.inf
        return replace(like, values=collected(solver.gathers(model), geometry.traces, room))

    def data(self, stage: Stage, observed: Records) -> Traces:
        assert isinstance(observed, Traces)
        every, early = self._thinning(stage), self._early(stage)
        kept = slice(early * every, (early + len(self.times(stage))) * every, every)
        return observed.low_passed(stage.band.lowpass, kept, self.noisy, self.records_room)

    def solver(self, stage: Stage, geometry: Geometry) -> Solver:
        own, like = self.simulation, Traces(geometry, self.times(stage), None)
        return own.of_stage(partial(self.of_stage, stage), like)

    def _quickest(self, stage: Stage, geometry: Geometry) -> Stage:
        """On its shortcut's mesh, if it has one. That is for pressure alone."""
        own, sampling = self.simulation, stage.sampling
        gradients = stage.search.iterations * (sampling.batch or sampling.supershots or geometry.shots) / geometry.shots
        if not (own.meshing and self.order == 8) or own.meshing.staggered or gradients < SHORTCUT_GRADIENTS:
            return stage
        mesh = own.mesh_holding(stage, QUICK_SHARE * stage.band.highest)
        return replace(stage, mesh=mesh) if mesh.spacing > 1.1 * stage.mesh.spacing else stage

    def shortcut(self, stage: Stage, geometry: Geometry) -> Shortcut | None:
        quick = self._quickest(stage, geometry)
        return None if quick is stage else Shortcut(partial(self.solver, quick), partial(self.solver, stage))

    def comparison(self, stage: Stage, data: Records, plain: Comparison, processing: Processing) -> Comparison:
        assert isinstance(data, Traces)
        start, end = self.simulation.wavelet.span()
        reach = float(np.clip(end - start, *np.multiply(SOURCE_TAPS, data.interval)))
        delay, decay = plain.filters.delay, np.exp(-(stage.fit.damping or 0) * data.times)
        mutes, traces = processing.mutes, data.geometry.whole_numbers
        late = lowpass_delay(stage.band.lowpass) + delay
        mutes = None if mutes is None else mutes[traces] + late
        if processing.spans is not None:  # a mute's ramps lie outside it, and must end within what was recorded
            first, last = (processing.spans[traces] + [late + 1 / stage.band.highest, -1 / stage.band.highest]).T
            low, high = (-np.inf, np.inf) if mutes is None else mutes.T
            mutes = np.column_stack([np.maximum(low, first), np.minimum(high, last)])
        return replace(
            plain,
            by_sample=self.window(stage, data.times - delay) * decay,
            mutes=mutes,
            period=1 / stage.band.highest,
            source_reach=None if plain.source_reach is None else reach,
        )

    def gradient_bytes(self, stage: Stage, geometry: Geometry) -> float:
        return self.of_stage(stage, geometry).memory_needed(self.simulation.start, True)

    def gradient_seconds(self, stage: Stage, geometry: Geometry) -> float:
        return self.of_stage(self._quickest(stage, geometry), geometry).core_seconds(self.simulation.start, True)
