"""A material made ready for the kernel, and the waves that run in it."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Workers
from fwi_cli.physics import pml
from fwi_cli.physics.staggered import kernels
from fwi_cli.physics.staggered.material import Material
from fwi_cli.physics.staggered.stations import Stations

TILE_ROWS, FUSED_PLANES = 44, 32  # a pass over memory spans about this much
SLAB_NODES = 100_000  # fewer are not worth a thread's meeting the others twice a step

Series = tuple[Stations, NDArray[Any]]  # [step, channel]


class Propagator:
    """The layers suit the velocity `absorbed` (m/s), and a band that ends at `top` (Hz)."""

    def __init__(
        self,
        material: Material,
        weights: NDArray[np.float64],
        step: float,
        absorbed: float,
        top: float,
        layers: pml.Layers,
    ) -> None:
        layout = material.layout
        self.material, self.layout, self.step = material, layout, step
        self._courant, self._decay = absorbed * step / layout.mesh.spacing, 1 - layers.shift * top * step
        self._friction = layers.friction * self._courant
        damping = self._courant * layout.profiles
        self.stretching_filters = self._filters(self._decay, damping)
        self.scheme = kernels.Scheme(
            material.coefficients(step),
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

    def stretch(self, axis: int, half: bool, z: complex) -> NDArray[Any]:
        """[node]: the layers' s along an axis, for a field that varies as zⁿ."""
        mesh = self.layout.mesh
        profile = pml.damping_profile(mesh, axis, np.arange(mesh.shape[axis]) + half / 2)
        return 1 + self._courant * profile / (1 - self._decay / z)


class Wave:
    """Fields at rest. Up to `threads` of the `workers` share each step; the result does not depend on them.

    An `adjoint` wave also keeps `stretched`: its state, times the layers' s.
    """

    def __init__(
        self,
        propagator: Propagator,
        workers: Workers,
        threads: int,
        sources: Series,
        receivers: Series | None = None,
        adjoint: bool = False,
    ) -> None:
        layout, fields = propagator.layout, len(propagator.layout.staggers)
        self._scheme, self._workers, self.steps = propagator.scheme, workers, 0
        self._advance = kernels.advance_elastic if layout.elastic else kernels.advance_acoustic
        self.state, self.memory = layout.zeros(fields, layout.size), layout.zeros(*layout.memory_shape)
        self.stretched = layout.zeros(adjoint * fields, layout.size)
        halves = np.array([[0 in at, layout.ndim == 3 and 1 in at, layout.ndim - 1 in at] for at in layout.staggers])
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
        self.threads = max(min(threads, layout.mesh.nodes // SLAB_NODES, self._planes // (3 * self._reach + 1)), 1)

    def _take(self, start: int, stop: int, slab: kernels.Slab, due: int = -1) -> None:
        self._advance(self._scheme, self._arrays, (start, stop, self._fused, slab, due))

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
                self._workers.run(lambda slab, n=n: self._take(n, n + 1, slab), parts)  # type: ignore[misc]
            self._take(n, n + 1, (0, 0, 0, 0), stop)
