"""A model made ready for the kernel, and the waves that run in it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.scratch import Scratch
from fwi_cli.errors import RunError
from fwi_cli.physics.acoustic.boxes import IGNORE
from fwi_cli.physics.acoustic.layout import Taps
from fwi_cli.physics.acoustic.schemes import UniformDensity
from fwi_cli.physics.timing import Clock
from fwi_cli.physics.vectors import TAP_ROWS


class Drive(NamedTuple):
    """Sources. The series peaks near 1, to stay clear of denormals; its true size is `scale` times that."""

    taps: Taps
    series: NDArray[Any]  # [step, channel]
    scale: float


class Propagator:
    """`absorbed` (m/s) sets the layers' strength."""

    def __init__(self, physics: UniformDensity, clock: Clock, absorbed: float, scratch: Scratch) -> None:
        self.physics, self.layout, self.clock, self._scratch = physics, physics.layout, clock, scratch
        self.scheme = physics.scheme(clock, absorbed)

    def fields(self, *counts: int) -> AbstractContextManager[NDArray[Any]]:
        return self._scratch.borrow((*counts, self.layout.size), self.layout.dtype)

    def firing(self, source: Taps) -> Drive:
        scale = float(np.abs(self.clock.source).max()) or 1.0
        return Drive(
            source, np.outer(self.clock.source / scale, source.across.toarray()).astype(self.layout.dtype), scale
        )

    @contextmanager
    def wave(
        self, drive: Drive | None, receivers: Taps | None = None, led_by: "Wave | None" = None
    ) -> Iterator["Wave"]:
        """A field at rest. An adjoint or a scattered one is `led_by` the incident one, and keeps to its boxes."""
        boxes = led_by.boxes if led_by else np.tile(drive.taps.box if drive else 0, (self.clock.count + 1, 1))
        shape = (self.clock.count, receivers.channels if receivers else 0)
        with self.fields(self.physics.state_fields) as state, self._scratch.borrow(shape, self.layout.dtype) as series:
            state[:] = 0
            yield Wave(self, state, boxes, drive, receivers, series)


class Wave:
    def __init__(
        self,
        propagator: Propagator,
        state: NDArray[Any],
        boxes: NDArray[np.int64],
        drive: Drive | None,
        receivers: Taps | None,
        series: NDArray[Any],
    ) -> None:
        self._scheme, self._clock, self._receivers, self._series = (
            propagator.scheme,
            propagator.clock,
            receivers,
            series,
        )
        self._advance = propagator.physics.advance
        self.state, self.boxes, self.scale = state, boxes, drive.scale if drive else 1.0
        self._nowhere = (np.zeros((0, TAP_ROWS), np.int64), np.zeros((0, TAP_ROWS), state.dtype), series[:0])
        self._driven = (drive.taps.offsets, drive.taps.weights, drive.series) if drive else self._nowhere
        self._recorded = (receivers.offsets, receivers.weights, series) if receivers else self._nowhere

    def run(
        self,
        first: int,
        stop: int,
        use: int = IGNORE,
        snapshots: NDArray[Any] | None = None,
        every: int = 1,
        images: NDArray[Any] | None = None,
        energy: NDArray[Any] | None = None,
    ) -> None:
        """Steps `first` up or down to, but not including, `stop`. `kernels._march` explains the rest."""
        none = self.state[:0]
        job = (
            use,
            none[None] if snapshots is None else snapshots,
            every,
            none if images is None else images,
            none if energy is None else energy,
        )
        steps = (first, stop, 1 if stop >= first else -1)
        self._advance(self._scheme, self.state, steps, self.boxes, (self._driven, self._recorded), job)

    def traces(self) -> NDArray[Any]:
        """[receiver, sample]."""
        assert self._receivers
        traces = self.scale * (self._receivers.across @ self._clock.resample(self._series).T)
        if not np.isfinite(traces).all():
            raise RunError("the modelled data are not finite; check the model's values")
        return traces

    def reversed_record(self, traces: NDArray[Any]) -> Drive:
        """The transpose of `traces`, but for `scale`. It takes over the record's memory, so recording ends."""
        assert self._receivers
        scale = float(np.abs(traces).max()) or 1.0
        channels = self._receivers.across.T @ (traces / scale).astype(self.state.dtype)
        self._clock.resample_transposed(channels.T, self._series)
        self._recorded = self._nowhere
        return Drive(self._receivers, self._series, scale)
