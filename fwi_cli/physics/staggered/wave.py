"""A material made ready for the kernel, and the waves that run in it."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field, Model
from fwi_cli.physics import pml
from fwi_cli.physics.staggered import kernels, products
from fwi_cli.physics.staggered.material import Material
from fwi_cli.physics.staggered.stations import Stations
from fwi_cli.physics.time_domain.equation import Borrow, Setup, Shot
from fwi_cli.physics.time_domain.timing import Clock

TILE_ROWS, FUSED_PLANES = 44, 32  # a pass over memory spans about this much
SLAB_NODES = 100_000  # fewer are not worth a thread's meeting the others twice a step

Series = tuple[Stations, NDArray[Any]]  # [step, channel]


class Propagator:
    """A `SpectralPropagator`, for a band that ends at `top` (Hz)."""

    def __init__(self, material: Material, setup: Setup, weights: NDArray[np.float64], step: float, top: float) -> None:
        layout, layers = material.layout, setup.layers
        self.material, self.medium, self.layout, self.step = material, material.medium, layout, step
        self.snapshot_shape, self.recorded_fields = (
            (len(layout.fields.staggers), layout.size),
            layout.fields.first_family,
        )
        self.source_unit, self._inverted = material.source_unit(step), setup.inverted
        self._courant, self._decay = setup.absorbed * step / layout.mesh.spacing, 1 - layers.shift * top * step
        self._friction = layers.friction * self._courant
        damping = self._courant * layout.profiles
        self.stretching_filters = self._filters(self._decay, damping)
        coefficients = self.blank_images()
        for flat, value in zip(coefficients, material.coefficients((step / layout.mesh.spacing) ** 2), strict=True):
            layout.nodes(flat)[:] = value
        self.scheme = kernels.Scheme(
            coefficients,
            tuple(weights.astype(layout.dtype)),
            tuple(range(layout.ndim)),
            layout.counts,
            (layout.plane, layout.stride, 1),
            layout.start,
            layout.slots,
            layout.slot_counts,
            layout.layer_starts,
            self._filters(self._decay / (1 + damping), -damping / (1 + damping)),
            layout.mirrors[: None if layout.mesh.free_surface else 0],
            TILE_ROWS,
        )

    def _filters(self, decay: Any, gain: NDArray[np.float64]) -> NDArray[Any]:
        filters = self.layout.zeros(*gain.shape[:2], 5, self.layout.lanes)
        filters[:, :, 0:4:2], filters[:, :, 1:4:2] = decay, gain
        filters[:, :, 4] = -self._friction * self.layout.profiles[:, :, 0]
        return filters

    def blank_images(self) -> NDArray[Any]:
        return self.layout.zeros(len(self.layout.fields.coefficients), self.layout.size)

    def incident(self, shot: Shot, clock: Clock, record: NDArray[Any], borrow: Borrow) -> "Wave":
        series = np.outer(self.material.source_series(clock), shot.source.across.toarray())
        peak = float(np.abs(series).max()) or 1.0
        peak *= float(np.abs(shot.source.driving).max(initial=0)) or 1.0
        record[:] = 0
        return Wave(self, shot, (shot.source, series / peak), (shot.receivers, record), peak * self.source_unit)

    def gradient(self, images: NDArray[Any]) -> Model:
        on_mesh = self.material.gradient(images, self.step)
        return {name: on_mesh[name] for name in self._inverted}

    def source_response(self, z: NDArray[Any]) -> NDArray[Any]:
        return self.material.source_response(z)

    def driven(self, shot: Shot, stations: Stations, series: NDArray[Any]) -> "Wave":
        return Wave(self, shot, (stations, series))

    def spectral_images(self, incident: NDArray[Any], adjoint: NDArray[Any], z: NDArray[Any]) -> NDArray[Any]:
        images = self.blank_images()
        for index in range(len(z)):
            self._stretch(adjoint[:, index :: len(z)], z[index])
        for part in range(2 * len(z)):
            pair = (np.ascontiguousarray(spectra[:, part]) for spectra in (incident, adjoint))
            products.correlate(images, *pair, 1 if part < len(z) else -1, self.layout.fields.normal_stresses)
        return images

    def spectral_energy(self, incident: NDArray[Any]) -> Field:
        first = incident[: self.recorded_fields]
        return self.layout.nodes(np.einsum("fki,fki->i", first, first))

    def _stretch(self, spectra: NDArray[Any], z: complex) -> None:
        """Multiply one frequency's `spectra` [field, 2, size] by the layers' s, for a field that varies as zⁿ."""
        mesh = self.layout.mesh
        for parts, stagger in zip(spectra, self.layout.fields.staggers, strict=True):
            for axis, cells in enumerate(mesh.absorbing):
                profile = pml.damping_profile(mesh, axis, np.arange(mesh.shape[axis]) + (axis in stagger) / 2)
                s = (1 + self._courant * profile / (1 - self._decay / z)).astype(np.result_type(spectra, np.complex64))
                real, imaginary = (np.moveaxis(self.layout.nodes(part), axis, -1) for part in parts)
                for ends in (np.s_[..., :cells], np.s_[..., -cells:]):
                    product = s[ends] * (real[ends] + 1j * imaginary[ends])
                    real[ends], imaginary[ends] = product.real, product.imag


class Wave:
    """Fields at rest. The `shot`'s threads share each step; the result does not depend on them.

    An `adjoint` wave also keeps `stretched`: its state, times the layers' s.
    """

    def __init__(
        self,
        propagator: Propagator,
        shot: Shot,
        sources: Series,
        receivers: Series | None = None,
        scale: float = 1.0,
        adjoint: bool = False,
    ) -> None:
        layout, staggers, fields = propagator.layout, propagator.layout.fields.staggers, propagator.snapshot_shape[0]
        self.propagator, self._shot, self.scale, self.steps = propagator, shot, scale, 0
        self.state, self.memory = layout.zeros(fields, layout.size), layout.zeros(*layout.memory_shape)
        self.stretched = layout.zeros(adjoint * fields, layout.size)
        halves = np.array([[0 in at, layout.ndim == 3 and 1 in at, layout.ndim - 1 in at] for at in staggers])
        filtered = layout.zeros(adjoint * fields * layout.layer_vectors * layout.lanes)
        nowhere = (sources[0].starts, sources[0].places, sources[0].reading, layout.zeros(0, 0))
        self._arrays: Any = (
            self.state,
            self.memory,
            (sources[0].starts, sources[0].places, sources[0].driving, np.ascontiguousarray(sources[1], layout.dtype)),
            (receivers[0].starts, receivers[0].places, receivers[0].reading, receivers[1]) if receivers else nowhere,
            (propagator.stretching_filters, halves.astype(np.int64), filtered, self.stretched),
        )
        self._planes, self._reach = layout.counts[0], len(propagator.scheme.weights)
        self._fused = 1 if adjoint else max(FUSED_PLANES // (2 * self._reach), 1)
        self.threads = max(min(shot.threads, layout.mesh.nodes // SLAB_NODES, self._planes // (3 * self._reach + 1)), 1)

    def _take(self, start: int, stop: int, slab: kernels.Slab, due: int = -1) -> None:
        self.propagator.material.advance(self.propagator.scheme, self._arrays, (start, stop, self._fused, slab, due))

    def run(self, stop: int) -> None:
        """Until `stop` steps have been taken."""
        start, self.steps, planes, reach = self.steps, stop, self._planes, self._reach
        if self.threads == 1:
            return self._take(start, stop, (0, planes, 0, planes), stop)
        # Near a cut the first family waits until both slabs have their second.
        cuts = [planes * k // self.threads for k in range(self.threads + 1)]
        slabs = [(a, b, a + reach * (a > 0), b - reach * (b < planes)) for a, b in itertools.pairwise(cuts)]
        seams = [(cut, cut, cut - reach, cut + reach) for cut in cuts[1:-1]]
        for n in range(start, stop):
            for parts in (slabs, seams):
                self._shot.workers.run(lambda slab, n=n: self._take(n, n + 1, slab), parts)  # type: ignore[misc]
            self._take(n, n + 1, (0, 0, 0, 0), stop)

    def keep(self, steps: range, snapshots: NDArray[Any]) -> None:
        """The second family is taken after its next update, where the adjoint's meets it."""
        family = self.propagator.recorded_fields
        for snapshot, step in zip(snapshots, steps, strict=False):
            self.run(step)
            snapshot[:family] = self.state[:family]
            self.run(step + 1)
            snapshot[family:] = self.state[family:]
        self.run(steps.stop)

    def checkpoint(self) -> tuple[NDArray[Any], NDArray[Any]]:
        return self.state.copy(), self.memory.copy()

    def restore(self, checkpoint: Any, step: int) -> None:
        (self.state[:], self.memory[:]), self.steps = checkpoint or (0, 0), step

    def picture(self) -> Field:
        return self.propagator.layout.nodes(self.state[0]).astype(float)

    def accumulate(self, spectra: NDArray[Any], weights: NDArray[Any]) -> None:
        sums = zip(spectra, weights, self.state, strict=False)
        for _ in (self._shot.workers.map if self.threads > 1 else map)(lambda each: products.accumulate(*each), sums):
            pass

    def adjoint(self, series: NDArray[Any], illuminate: bool) -> "Adjoint":
        backwards = series[::-1].copy()
        backwards[1:] -= series[:0:-1]
        wave = Wave(self.propagator, self._shot, (self._shot.receivers, backwards), adjoint=True)
        return Adjoint(wave, len(series), illuminate)


class Adjoint:
    """Its `wave` runs forwards, through `count` steps."""

    def __init__(self, wave: Wave, count: int, illuminate: bool) -> None:
        self._wave, self._count, self._layout = wave, count, wave.propagator.layout
        self._images = wave.propagator.blank_images()
        self._energy = self._layout.zeros(self._layout.size) if illuminate else None

    def correlate(self, steps: range, snapshots: NDArray[Any]) -> None:
        fields = self._layout.fields
        for snapshot, step in zip(snapshots[: len(steps)][::-1], reversed(steps), strict=True):
            self._wave.run(self._count - step)
            products.correlate(self._images, snapshot, self._wave.stretched, 1, fields.normal_stresses)
            if self._energy is not None:
                self._energy += np.einsum("fi,fi->i", snapshot[: fields.first_family], snapshot[: fields.first_family])

    def images(self, scale: float) -> tuple[Any, Any]:
        self._images *= scale
        return self._images, 0.0 if self._energy is None else self._layout.nodes(self._energy)
