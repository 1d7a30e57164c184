"""Records, and their exact gradient from snapshots of the incident wave."""

import contextlib
import functools
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.scratch import Scratch
from fwi_cli.compute.workers import Resident
from fwi_cli.earth.grid import Field
from fwi_cli.physics.protocol import Data
from fwi_cli.physics.time_domain import checkpoints, timing
from fwi_cli.physics.time_domain.equation import Borrow, Footprint, Propagator, ScatteringPropagator, Shot, Stations
from fwi_cli.survey.wavelets import Wavelet

ROOM_SHARE = 0.9  # of a shot's memory, for its own arrays
CLOCKS = 4  # that are kept: each window of a model has its own step

_making_a_clock = threading.Lock()


class SampledInTime(Resident):
    """A `Recording` whose data are [trace, time], at the evenly spaced `times` (s)."""

    def __init__(self, times: NDArray[np.float64], wavelet: Wavelet, double: bool) -> None:
        self._times, self._wavelet, self._double = times, wavelet, double
        self._dtype = np.float64 if double else np.float32
        self.top, self.longest_step = wavelet.band(timing.BAND_LEVEL)[1], timing.longest_step(wavelet)
        self._clock_at = functools.lru_cache(CLOCKS)(
            functools.partial(timing.Clock, wavelet=wavelet, times=times, dtype=self._dtype)
        )
        self._scratch = Scratch()

    def step_count(self, step: float) -> int:
        return timing.step_count(step, self._wavelet, self._times)

    def shared_bytes(self, step: float) -> float:
        return timing.clock_bytes(step, self._wavelet, self._times, self._dtype)

    def _history(self, footprint: Footprint, receivers: Stations, step: float, room: float) -> tuple[int, int, Any]:
        """The steps between snapshots; the segments of the history; and a shot's bytes without and with those."""
        steps, every = self.step_count(step), timing.snapshot_interval(step, self._wavelet, self._double)
        sampled = len(self._times) * max(8 * receivers.across.shape[0], 2 * receivers.channels)
        plain = footprint.wave + np.dtype(self._dtype).itemsize * (steps * (receivers.channels + 64) + sampled)
        rest, counts = plain + footprint.adjoint, (math.ceil(steps / every), footprint.checkpoint)
        segments = checkpoints.fewest_segments(*counts, (ROOM_SHARE * room - rest) / footprint.snapshot)
        return every, segments, (plain, rest + footprint.snapshot * checkpoints.fields_needed(*counts, segments))

    def shot_bytes(self, footprint: Footprint, receivers: Stations, step: float, adjoint: bool, room: float) -> float:
        return self._history(footprint, receivers, step, room)[2][adjoint]

    @contextlib.contextmanager
    def _running(self, propagator: Propagator, shot: Shot) -> Iterator[tuple[timing.Clock, NDArray[Any], Borrow]]:
        """A shot's clock, its record [step, channel], and the lender of its work arrays."""
        with _making_a_clock:
            clock = self._clock_at(propagator.step)
        with contextlib.ExitStack() as loans:

            def borrow(*shape: int) -> NDArray[Any]:
                return loans.enter_context(self._scratch.borrow(shape, self._dtype))

            yield clock, borrow(clock.count, shot.receivers.channels), borrow

    def data(self, propagator: Propagator, shot: Shot) -> Data:
        with self._running(propagator, shot) as (clock, record, borrow):
            wave = propagator.incident(shot, clock, record, borrow, False)
            wave.run(clock.count)
            return wave.scale * _sampled(propagator, shot.receivers, clock, record)

    def pictures(self, propagator: Propagator, shot: Shot, times: NDArray[np.float64]) -> Iterator[Field]:
        """On the mesh, at the steps nearest the ascending `times` (s)."""
        with self._running(propagator, shot) as (clock, _, borrow):
            wave = propagator.incident(shot, clock, None, borrow, False)
            for step in np.clip(np.round((times - clock.start) / clock.step), 0, clock.count).astype(int):
                wave.run(int(step))
                yield wave.scale * wave.picture()

    def scattered(self, propagator: ScatteringPropagator, scatterer: tuple[NDArray[Any], float], shot: Shot) -> Data:
        with self._running(propagator, shot) as (clock, record, borrow):
            scale = propagator.scatter(shot, clock, record, borrow, scatterer[0])
            return scatterer[1] * scale * _sampled(propagator, shot.receivers, clock, record)

    def images(
        self,
        propagator: Propagator,
        shot: Shot,
        misfit: Callable[[Data], Any],
        illuminate: bool,
        room: tuple[Footprint, float],
    ) -> tuple[Any, ...]:
        every, segments, _ = self._history(room[0], shot.receivers, propagator.step, room[1])
        with self._running(propagator, shot) as (clock, record, borrow):
            ranges = [range(*ends, every) for ends in checkpoints.split_steps(clock.count, every, segments)]
            incident, saved = propagator.incident(shot, clock, record, borrow, True), []
            for steps in ranges[:-1]:
                saved.append(incident.checkpoint() if steps.start else None)
                incident.run(steps.stop)
            snapshots = borrow(len(ranges[-1]), *propagator.snapshot_shape)
            incident.keep(ranges[-1], snapshots)
            value, by_data = misfit(incident.scale * _sampled(propagator, shot.receivers, clock, record))
            peak = _sampled_transposed(propagator, shot.receivers, clock, by_data, record)
            adjoint = incident.adjoint(record, illuminate)
            for steps in reversed(ranges):
                if steps.stop < clock.count:
                    incident.restore(saved.pop(), steps.start)
                    incident.keep(steps, snapshots)
                adjoint.correlate(steps, snapshots)
            return value, *adjoint.images(every * incident.scale * peak)


def _parts(receivers: Stations) -> list[tuple[slice, float]]:
    """The channels at whole steps and at half ones, and how late each are."""
    first = receivers.late_channels.start
    parts = [(slice(0, first), 0.0), (slice(first, receivers.channels), 0.5)]
    return [part for part in parts if part[0].stop > part[0].start] or parts[:1]


def _units(propagator: Propagator, receivers: Stations, dtype: Any) -> Any:
    return np.where(receivers.late, propagator.late_unit, 1).astype(dtype)[:, None] if receivers.late.any() else 1.0


def _sampled(propagator: Propagator, receivers: Stations, clock: timing.Clock, record: NDArray[Any]) -> Data:
    parts = [clock.resample(record[:, channels], lead) for channels, lead in _parts(receivers)]
    data = receivers.across @ (parts[0] if len(parts) == 1 else np.vstack(parts))
    data *= _units(propagator, receivers, data.dtype)
    return data


def _sampled_transposed(
    propagator: Propagator, receivers: Stations, clock: timing.Clock, data: Data, record: NDArray[Any]
) -> float:
    """Fill the `record`, so that it peaks near 1. Returns the size of a 1."""
    data = data * _units(propagator, receivers, float)
    peak = float(np.abs(data).max()) or 1.0
    by_channel = (receivers.across.T @ (data / peak).astype(record.dtype)).T
    for channels, lead in _parts(receivers):
        clock.resample_transposed(by_channel[:, channels], record[:, channels], lead)
    return peak
