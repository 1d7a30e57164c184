"""A model made ready for the kernel, and the waves that run in it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.scratch import Scratch
from fwi_cli.compute.simd import aligned_empty
from fwi_cli.errors import RunError
from fwi_cli.physics.acoustic import absorbing, kernels, stencils
from fwi_cli.physics.acoustic.layout import TAP_ROWS, Layout, Taps
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.timing import Clock

SILENCE = 0.01  # of the rounding of a source of strength 1


class Drive(NamedTuple):
    """Sources. The series peaks near 1, to stay clear of denormals; its true size is `scale` times that."""

    taps: Taps
    series: NDArray[Any]  # [step, channel]
    scale: float


class Propagator:
    """`absorbed` (m/s) sets the layers' strength."""

    def __init__(
        self,
        layout: Layout,
        stencil: NDArray[np.float64],
        medium: Medium,
        clock: Clock,
        absorbed: float,
        scratch: Scratch,
    ) -> None:
        self.layout, self.medium, self.clock, self._scratch = layout, medium, clock, scratch
        ratio, derivative = clock.step / layout.mesh.spacing, stencils.first_derivative(stencil)
        shift = absorbing.SHIFT * clock.top * clock.step
        along_z, along_x = (absorbing.layers(layout, axis, derivative, absorbed * ratio, shift) for axis in (0, 1))
        self.scheme = kernels.Scheme(
            self.images(ratio**2 / medium.slowness2)[0],
            tuple(stencil.astype(layout.dtype)),
            tuple(derivative.astype(layout.dtype)),
            along_z,
            along_x,
            absorbing.band_cuts(along_z),
            layout.stride,
            layout.mesh.free_surface,
            (SILENCE * float(np.finfo(layout.dtype).eps)) ** 2,
        )

    def images(self, *values: Any) -> NDArray[Any]:
        """New flat fields, with each of `values` [z, x] on the mesh and zeros around it."""
        fields = aligned_empty((len(values), self.layout.size), self.layout.dtype)
        fields[:] = 0
        for field, value in zip(fields, values, strict=True):
            self.layout.nodes(field)[:] = value
        return fields

    def fields(self, count: int) -> AbstractContextManager[NDArray[Any]]:
        return self._scratch.borrow((count, self.layout.size), self.layout.dtype)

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
        with self.fields(kernels.STATE_FIELDS) as state, self._scratch.borrow(shape, self.layout.dtype) as series:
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
        self.state, self.boxes, self.scale = state, boxes, drive.scale if drive else 1.0
        self._nowhere = (np.zeros((0, TAP_ROWS), np.int64), np.zeros((0, TAP_ROWS), state.dtype), series[:0])
        self._driven = (drive.taps.offsets, drive.taps.weights, drive.series) if drive else self._nowhere
        self._recorded = (receivers.offsets, receivers.weights, series) if receivers else self._nowhere

    def run(
        self,
        first: int,
        stop: int,
        use: int = kernels.IGNORE,
        snapshots: NDArray[Any] | None = None,
        every: int = 1,
        images: NDArray[Any] | None = None,
    ) -> None:
        """Steps `first` up or down to, but not including, `stop`. See `kernels.advance`."""
        kernels.advance(
            self._scheme,
            self.state,
            (first, stop, 1 if stop >= first else -1),
            self.boxes,
            (self._driven, self._recorded),
            use,
            self.state if snapshots is None else snapshots,
            every,
            self.state if images is None else images,
        )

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
