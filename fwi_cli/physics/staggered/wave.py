"""A material made ready for the kernel, and the waves that run in it."""

import functools
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field, Model
from fwi_cli.physics import pml
from fwi_cli.physics.medium import REFERENCE_DENSITY
from fwi_cli.physics.staggered import kernels, products
from fwi_cli.physics.staggered.boundaries import Boundary, tables
from fwi_cli.physics.staggered.firing import firing_of
from fwi_cli.physics.staggered.material import Material
from fwi_cli.physics.staggered.stations import Entries, Stations
from fwi_cli.physics.time_domain.equation import Borrow, Shot
from fwi_cli.physics.time_domain.timing import Clock

TILE_ROWS, FUSED_PLANES = 44, 32  # a pass over memory spans about this much
HASTE, MARGIN = 1.1, 6  # on the highest speed; and planes, beside the stencil's reach, by which waves may lead it
ROUND = 16  # steps, that all take the same planes
SLAB_NODES = 100_000  # fewer are not worth a thread's meeting the others twice a step

Series = tuple[Stations, NDArray[Any]]  # [step, channel]


class Propagator:
    """A `SpectralPropagator`, for a band that ends at `top` (Hz)."""

    def __init__(
        self, material: Material, weights: NDArray[np.float64], boundary: Boundary | None, step: float, top: float
    ) -> None:
        layout, setup = material.layout, material.setup
        self.material, self.medium, self.layout, self.step = material, material.medium, layout, step
        self.snapshot_shape, layers = (len(layout.fields.kept), layout.size), setup.layers
        self.firing = firing_of(layout.mesh, step, material.pressure_first, setup.source_type)
        self.late_unit = layout.mesh.spacing * REFERENCE_DENSITY / step
        # The most planes that a wave crosses in a step. Double precision skips none, so that it is exact.
        self.pace = (
            np.inf if setup.double else HASTE * step / layout.mesh.spacing / float(self.medium.slowness2.min()) ** 0.5
        )
        self._springs = setup.solids.filters(step)
        self._courant, self._decay = setup.absorbed * step / layout.mesh.spacing, 1 - layers.shift * top * step
        self._friction = layers.friction * self._courant
        damping = self._courant * layout.profiles
        self.stretching_filters = self._filters(self._decay, damping)
        coefficients = self.blank_images()
        for flat, value in zip(coefficients, material.coefficients((step / layout.mesh.spacing) ** 2), strict=True):
            layout.nodes(flat)[:] = value
        if curved := bool(material.curvatures):  # the vertical one is mirrored above the ground, as its velocity is
            planes = coefficients[2, layout.start - layout.plane : layout.start + layout.plane].reshape(2, -1)
            planes[0] = planes[1]
        springs = layout.zeros(len(self._springs), 2, layout.lanes)
        springs[:] = (self._springs - [1, 0])[..., None]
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
            springs,
            "vs" in setup.parameters,
            curved,
            not setup.anisotropic,
            *tables(boundary, layout, weights),
        )

    def _filters(self, decay: Any, gain: NDArray[np.float64]) -> NDArray[Any]:
        filters = self.layout.zeros(*gain.shape[:2], 5, self.layout.lanes)
        filters[:, :, 0:4:2], filters[:, :, 1:4:2] = decay, gain
        filters[:, :, 4] = -self._friction * self.layout.profiles[:, :, 0]
        return filters

    def blank_images(self) -> NDArray[Any]:
        return self.layout.zeros(len(self.layout.fields.coefficients), self.layout.size)

    def drives(self, stations: Stations) -> Entries:
        """What the `stations` add to each field, for a strength of 1."""
        lanes, parts = (
            np.arange(self.layout.lanes),
            [(np.zeros(0, int), np.zeros(0, int), np.zeros((0, self.layout.lanes)))],
        )
        for field in np.unique(stations.fields).tolist():
            own = np.flatnonzero(stations.fields == field)
            coefficient = functools.partial(_gathered, self.scheme.coefficients, stations.offsets[own, None] + lanes)
            for target, gain in self.material.responses(field, coefficient, self._springs[:, 1]):
                parts.append((own, np.full(len(own), target), stations.driving[own, None] * np.ones(len(lanes)) * gain))
        numbers, targets, weights = map(np.concatenate, zip(*parts, strict=True))
        return stations.entries(numbers, targets, weights.astype(self.layout.dtype))

    def incident(self, shot: Shot, clock: Clock, record: NDArray[Any] | None, borrow: Borrow, imaging: bool) -> "Wave":
        series = np.outer(self.firing.series(clock), shot.source.across.toarray())
        peak = float(np.abs(series).max()) or 1.0
        peak *= float(np.abs(shot.source.driving).max(initial=0)) or 1.0
        if record is not None:
            record[:] = 0
        return Wave(
            self,
            shot,
            (shot.source, series / peak),
            None if record is None else (shot.receivers, record),
            peak * self.firing.unit,
            imaging,
        )

    def gradient(self, images: NDArray[Any]) -> Model:
        on_mesh = self.material.gradient(images, self.step)
        return {name: on_mesh[name] for name in self.material.setup.inverted}

    def source_response(self, z: NDArray[Any]) -> NDArray[Any]:
        return self.firing.unit * self.firing.response(z)

    def transformed(self, receivers: Stations | None, imaging: bool) -> tuple[list[int], NDArray[np.bool_]]:
        fields = self.layout.fields
        chosen = list(
            dict.fromkeys(fields.imaged * imaging + (np.unique(receivers.fields).tolist() if receivers else []))
        )
        return chosen or [0], np.array([fields.is_late(field) for field in chosen or [0]])

    def driven(self, shot: Shot, stations: Stations, series: NDArray[Any], imaging: bool) -> "Wave":
        return Wave(self, shot, (stations, series), imaging=imaging)

    def _with_solids(self, spectra: NDArray[Any], z: complex) -> NDArray[Any]:
        """[2, kept field, size], from one frequency's `spectra` [field, 2, size]."""
        fields = self.layout.fields
        kept, imaged, count = self.layout.zeros(2, *self.snapshot_shape), len(fields.imaged), len(fields.stresses)
        kept[:, :imaged] = spectra[:imaged].swapaxes(0, 1)
        real, imaginary = kept[:, imaged - count : imaged]
        for k, (decay, gain) in enumerate(self._springs[1:]):
            share, own = complex(gain * (z - 1) / (z - decay)), slice(imaged + k * count, imaged + (k + 1) * count)
            kept[0, own] = share.real * real - share.imag * imaginary
            kept[1, own] = share.real * imaginary + share.imag * real
        return kept

    def spectral_images(self, incident: NDArray[Any], adjoint: NDArray[Any], z: NDArray[Any]) -> NDArray[Any]:
        images = self.blank_images()
        for index in range(len(z)):
            self._stretch(parts := adjoint[:, index :: len(z)], z[index])
            for part, kept in enumerate(self._with_solids(incident[:, index :: len(z)], z[index])):
                self.material.correlate(images, kept, np.ascontiguousarray(parts[:, part]), 1 - 2 * part)
        return images

    def spectral_energy(self, incident: NDArray[Any]) -> Field:
        first = incident[: self.layout.fields.first_family]
        return self.layout.nodes(np.einsum("fki,fki->i", first, first))

    def _stretch(self, spectra: NDArray[Any], z: complex) -> None:
        """Multiply one frequency's `spectra` [field, 2, size] by the layers' s, for a field that varies as zⁿ."""
        mesh = self.layout.mesh
        for parts, stagger in zip(spectra, self.layout.fields.imaged_staggers, strict=True):
            for axis, cells in enumerate(mesh.absorbing):
                profile = pml.damping_profile(mesh, axis, np.arange(mesh.shape[axis]) + (axis in stagger) / 2)
                s = (1 + self._courant * profile / (1 - self._decay / z)).astype(np.result_type(spectra, np.complex64))
                real, imaginary = (np.moveaxis(self.layout.nodes(part), axis, -1) for part in parts)
                for ends in (np.s_[..., :cells], np.s_[..., -cells:]):
                    product = s[ends] * (real[ends] + 1j * imaginary[ends])
                    real[ends], imaginary[ends] = product.real, product.imag


def _gathered(coefficients: NDArray[Any], places: NDArray[np.int64], index: int) -> NDArray[Any]:
    return coefficients[index][places]


class Wave:
    """Fields at rest. The `shot`'s threads share each step; the result does not depend on them.

    An `adjoint` wave also keeps `stretched`: its imaged fields, times the layers' s.
    """

    def __init__(
        self,
        propagator: Propagator,
        shot: Shot,
        sources: Series,
        receivers: Series | None = None,
        scale: float = 1.0,
        imaging: bool = False,
        adjoint: bool = False,
    ) -> None:
        layout, fields = propagator.layout, propagator.layout.fields
        self.propagator, self._shot, self.scale, self.steps = propagator, shot, scale, 0
        self._scheme = propagator.scheme._replace(tracks=imaging)
        self.state, self.memory = layout.zeros(len(fields.sources), layout.size), layout.zeros(*layout.memory_shape)
        self.stretched = layout.zeros(adjoint * len(fields.imaged), layout.size)
        halves = [[0 in at, layout.ndim == 3 and 1 in at, layout.ndim - 1 in at] for at in fields.imaged_staggers]
        filtered = layout.zeros(len(self.stretched) * layout.layer_vectors * layout.lanes)
        self._arrays: Any = (
            self.state,
            self.memory,
            (*propagator.drives(sources[0]), np.ascontiguousarray(sources[1], layout.dtype)),
            (*receivers[0].readers, receivers[1]) if receivers else (*sources[0].readers, layout.zeros(0, 0)),
            (propagator.stretching_filters, np.column_stack([halves, fields.imaged]), filtered, self.stretched),
        )
        self._planes, self._reach = layout.counts[0], len(propagator.scheme.weights)
        self._fired, self._heard = sources[0].planes, receivers[0].planes if receivers else (0, self._planes)
        self._last = len(receivers[1]) if receivers else 0
        self._fused = 1 if adjoint else max(FUSED_PLANES // (2 * self._reach), 1)
        self.threads = max(min(shot.threads, layout.mesh.nodes // SLAB_NODES), 1)

    def _planes_at(self, step: int) -> tuple[int, int]:
        """Those that the wave can have reached, and from which it can still reach a receiver in time."""
        first, low, high = step - step % ROUND, 0.0, float(self._planes)
        for (top, base), steps in ((self._fired, first + ROUND), (self._heard, self._last - first)):
            spread = self.propagator.pace * max(steps, 1) + MARGIN + self._reach
            low, high = max(low, top - spread), min(high, base + 1 + spread)
        return int(low) * (low > 2 * self._reach), max(int(high), 1)  # a free surface's rows go together

    def _take(self, start: int, stop: int, slab: kernels.Slab, alone: bool = False, due: int = -1) -> None:
        self.propagator.material.advance(self._scheme, self._arrays, (start, stop, self._fused, slab, alone, due))

    def run(self, stop: int) -> None:
        """Until `stop` steps have been taken."""
        while self.steps < stop:
            start, (low, high) = self.steps, self._planes_at(self.steps)
            self.steps = min(start - start % ROUND + ROUND, stop)
            while self.steps < stop and self._planes_at(self.steps) == (low, high):
                self.steps = min(self.steps + ROUND, stop)
            if (threads := min(self.threads, (high - low) // (3 * self._reach + 1))) > 1:
                self._share(
                    range(start, self.steps), [low + (high - low) * k // threads for k in range(threads + 1)], stop
                )
            else:
                self._take(start, self.steps, (low, high, low, high), True, stop)

    def _share(self, steps: range, cuts: list[int], due: int) -> None:
        """Near a cut the first family waits until both slabs have their second."""
        reach = self._reach
        slabs = [(a, b, a + reach * (a > cuts[0]), b - reach * (b < cuts[-1])) for a, b in itertools.pairwise(cuts)]
        seams = [(cut, cut, cut - reach, cut + reach) for cut in cuts[1:-1]]
        for n in steps:
            for parts in (slabs, seams):
                self._shot.workers.run(lambda slab, n=n: self._take(n, n + 1, slab), parts)  # type: ignore[misc]
            self._take(n, n + 1, (0, 0, 0, 0), False, due)

    def keep(self, steps: range, snapshots: NDArray[Any]) -> None:
        """The second family is taken after its next update, where the adjoint's meets it."""
        fields = self.propagator.layout.fields
        places = [
            [pair for pair in enumerate(fields.kept) if fields.is_late(pair[1]) == late] for late in (False, True)
        ]
        for snapshot, step in zip(snapshots, steps, strict=False):
            for late, pairs in enumerate(places):
                self.run(step + late)
                for place, field in pairs:
                    snapshot[place] = self.state[field]
        self.run(steps.stop)

    def checkpoint(self) -> tuple[NDArray[Any], NDArray[Any]]:
        return self.state.copy(), self.memory.copy()

    def restore(self, checkpoint: Any, step: int) -> None:
        (self.state[:], self.memory[:]), self.steps = checkpoint or (0, 0), step

    def picture(self) -> Field:
        return self.propagator.material.picture(self.state)

    def accumulate(self, spectra: NDArray[Any], weights: NDArray[Any], fields: list[int]) -> None:
        sums = zip(spectra, weights, [self.state[field] for field in fields], strict=True)
        for _ in (self._shot.workers.map if self.threads > 1 else map)(lambda each: products.accumulate(*each), sums):
            pass

    def adjoint(self, series: NDArray[Any], illuminate: bool) -> "Adjoint":
        backwards = series[::-1].copy()
        backwards[1:] -= series[:0:-1]
        wave = Wave(self.propagator, self._shot, (self._shot.receivers, backwards), imaging=True, adjoint=True)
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
            self._wave.propagator.material.correlate(self._images, snapshot, self._wave.stretched, 1)
            if self._energy is not None:
                self._energy += np.einsum("fi,fi->i", snapshot[: fields.first_family], snapshot[: fields.first_family])

    def images(self, scale: float) -> tuple[Any, Any]:
        self._images *= scale
        return self._images, 0.0 if self._energy is None else self._layout.nodes(self._energy)
