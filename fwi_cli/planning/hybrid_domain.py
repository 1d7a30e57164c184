"""Stages in the hybrid domain: records as in time, and a few frequencies of them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import warn
from fwi_cli.experiment.processing import Processing
from fwi_cli.inversion.misfit import Comparison
from fwi_cli.inversion.stage import Band, Stage
from fwi_cli.physics.equations import wave_equation
from fwi_cli.physics.protocol import Solver
from fwi_cli.physics.time_domain.hybrid import Transformed
from fwi_cli.physics.time_domain.parts import TimeDomainParts
from fwi_cli.physics.time_domain.solver import TimeDomainSolver
from fwi_cli.physics.windowed import Windowed
from fwi_cli.planning.bands import time_band
from fwi_cli.planning.domain import QUICK_SHARE, Shortcut, Simulation
from fwi_cli.planning.time_domain import TimeDomain
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Spectra, Traces, end_taper, ends_loudly
from fwi_cli.survey.stored import mapped
from fwi_cli.survey.wavelets import Wavelet

SHORTCUT_ITERATIONS = 3  # correcting costs about what one gradient saves, and these gradients are long
CUTOFF = 1.2  # of a windowed stage's low-pass filter, over its highest frequency


def in_time(band: Band, wavelet: Wavelet) -> Band:
    """The band of records that holds this one."""
    return time_band(wavelet, CUTOFF * band.highest) if band.frequencies else band


@dataclass(frozen=True)
class HybridDomain:
    """A `Domain`. A stage with a window runs in time, and its records are transformed."""

    time: TimeDomain

    @property
    def simulation(self) -> Simulation:
        return self.time.simulation

    def _in_time(self, stage: Stage) -> Stage:
        return replace(stage, band=in_time(stage.band, self.simulation.wavelet))

    def _transform(self, stage: Stage) -> NDArray[np.complex128]:
        """[time, frequency]: from a windowed stage's records to its data."""
        times = self.time.times(timed := self._in_time(stage))
        weights = (times[1] - times[0]) * end_taper(times) * self.time.window(timed, times)
        return weights[:, None] * np.exp(-2j * np.pi * np.outer(times, stage.complex_frequencies))

    def driver(self, stage: Stage, geometry: Geometry) -> TimeDomainSolver | TimeDomainParts:
        time, own = self.time, self.simulation
        if stage.fit.window:
            return time.of_stage(self._in_time(stage), geometry)
        low, *_, high = np.sort(stage.complex_frequencies).repeat(2).tolist()
        setup = time.setup(stage.mesh, own.start, stage, stage.band.highest, (low, high))
        duration = time.sampling.start + time.sampling.duration - max(own.wavelet.span()[0], 0)
        recording = Transformed(stage.complex_frequencies, own.wavelet, duration, own.double)
        equation = wave_equation(own.physics.equation, setup, hybrid=True)
        whole = TimeDomainSolver(equation, recording, geometry, own.workers, time.room)
        return time.in_parts(whole, own.start, geometry, own.aperture_of(stage, geometry), hybrid=True)

    def data(self, stage: Stage, observed: Records) -> Records:
        if not stage.fit.window:
            return observed.spectra(stage.complex_frequencies)
        records, weights = self.time.data(self._in_time(stage), observed), self._transform(stage)
        return Spectra(records.geometry, stage.complex_frequencies, mapped(records.values, lambda at: at @ weights))

    def solver(self, stage: Stage, geometry: Geometry) -> Solver:
        if stage.fit.window:
            return Windowed(self.time.solver(self._in_time(stage), geometry), self._transform(stage))
        own, like = self.simulation, Spectra(geometry, stage.complex_frequencies, np.empty(0))
        return own.of_stage(lambda each: self.driver(stage, each), like)

    def _quickest(self, stage: Stage) -> Stage:
        """On its shortcut's mesh, if it has one. That is for body waves alone."""
        own, mesh, sampling = self.simulation, stage.mesh, stage.sampling
        steady = not (stage.fit.window or sampling.redraw) and stage.search.iterations >= SHORTCUT_ITERATIONS
        if not (own.meshing and steady and self.time.order == 8) or mesh.free_surface or own.meshing.floor:
            return stage
        quick = own.mesh_holding(stage, QUICK_SHARE * stage.band.highest)
        return replace(stage, mesh=quick) if quick.spacing > 1.1 * mesh.spacing else stage

    def shortcut(self, stage: Stage, geometry: Geometry) -> Shortcut | None:
        quick = self._quickest(stage)
        return None if quick is stage else Shortcut(partial(self.solver, quick), partial(self.solver, stage))

    def comparison(self, stage: Stage, data: Records, plain: Comparison, processing: Processing) -> Comparison:
        return plain

    def gradient_bytes(self, stage: Stage, geometry: Geometry) -> float:
        return self.driver(stage, geometry).memory_needed(self.simulation.start, True)

    def gradient_seconds(self, stage: Stage, geometry: Geometry) -> float:
        return self.driver(self._quickest(stage), geometry).core_seconds(self.simulation.start, True)


def warn_of_loud_ends(records: Traces, damping: float | None) -> None:
    some = records.values[:: max(records.geometry.traces // 997, 1)]
    energy = np.exp(-2 * (damping or 0) * records.times) * np.einsum("ts,ts->s", some, some, dtype=float)
    if ends_loudly(records.times, energy):
        warn(
            "the waves have not died away when the records end, so their spectra cannot be fitted exactly; "
            "lengthen survey.duration, or set inversion.damping or inversion.window"
        )
