"""What the driver asks of a wave equation. An equation knows one wave; it never sees a misfit or a second shot."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import THOMSEN, Field, Model, fastest
from fwi_cli.physics import pml
from fwi_cli.physics.attenuation import NO_SOLIDS, Solids
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.time_domain.timing import Clock

Borrow = Callable[..., NDArray[Any]]  # gives a work array of some lengths, which lasts until the shot ends


@dataclass(frozen=True)
class Setup:
    """How an equation is put on a mesh."""

    mesh: Mesh
    absorbed: float  # m/s: the speed that the layers must absorb
    ceiling: float  # m/s: one that resampling may not overshoot
    order: int = 8
    double: bool = False
    inverted: Collection[str] = ("vp",)
    source_type: str | None = None  # None for a source of pressure
    tuned: bool = False  # whether staggered stencils are fitted to few points a wavelength
    layers: pml.Layers = pml.ACOUSTIC
    parameters: Collection[str] = ("vp",)  # all that the model has
    solids: Solids = NO_SOLIDS
    water_rows: NDArray[np.int64] | None = None  # of an elastic model

    @property
    def anisotropic(self) -> bool:
        return any(name in THOMSEN for name in self.parameters)

    @property
    def dtype(self) -> type:
        return np.float64 if self.double else np.float32

    def medium(self, model: Model, sharpened: bool) -> Medium:
        """Density is `sharpened` by as much as a staggered derivative weakens its reflections."""
        sharpening = (1 / 16 if self.mesh.coarsened else 1 / 48) * sharpened
        return Medium(self.mesh, model, max(self.ceiling, 1.3 * fastest(model)), sharpening)


class Stations(Protocol):
    """A kernel reads and drives `channels`. `across` [station, channel] combines those into stations."""

    channels: int
    across: sparse.csr_array
    late: NDArray[np.bool_]  # [station]: those that live half a step on, in units of `Propagator.late_unit`
    late_channels: slice  # theirs, which come last


class Shot(NamedTuple):
    source: Any  # the equation's own `Stations`
    receivers: Any
    workers: Workers
    threads: int  # of the `workers`, which may share its steps


class Footprint(NamedTuple):
    """Sizes in bytes, and times in seconds on one core, for the estimates."""

    shared: float  # by all shots
    wave: float
    adjoint: float  # what a gradient adds to that, snapshots aside
    snapshot: float
    checkpoint: int  # in snapshots
    step_seconds: float
    spectrum: float = 0.0  # the real part of one frequency, in the hybrid domain


class Adjoint(Protocol):
    def correlate(self, steps: range, snapshots: NDArray[Any]) -> None:
        """Run back through `steps`, and sum its products with the incident wave's snapshots of them."""

    def images(self, scale: float) -> tuple[Any, Any]:
        """Those sums times `scale`, for `Propagator.gradient`; and the incident energy on the mesh, or 0."""


class Wave(Protocol):
    """An incident wave. Its source peaks near 1, to stay clear of denormals; `scale` is the true size of a 1."""

    scale: float

    def run(self, stop: int) -> None:
        """Until `stop` steps have been taken."""

    def keep(self, steps: range, snapshots: NDArray[Any]) -> None:
        """Run until `steps.stop`, with a snapshot at each of `steps`."""

    def checkpoint(self) -> Any: ...

    def restore(self, checkpoint: Any, step: int) -> None:
        """A checkpoint of None is the wave at rest."""

    def picture(self) -> Field:
        """Pressure or vertical velocity on the mesh, but for `scale`."""

    def adjoint(self, series: NDArray[Any], illuminate: bool) -> Adjoint:
        """The wave that runs back from the receivers, which fire `series` [step, channel]. Recording ends."""


class Propagator(Protocol):
    """A model made ready for a kernel."""

    step: float
    medium: Medium
    snapshot_shape: tuple[int, int]
    late_unit: float

    def incident(self, shot: Shot, clock: Clock, record: NDArray[Any] | None, borrow: Borrow, imaging: bool) -> Wave:
        """At rest. Only if `imaging` will it keep snapshots.

        The receivers' channels go to `record` [step, channel]. With one, it need only be right where they can hear it.
        """

    def gradient(self, images: Any) -> Model:
        """By each inverted parameter, on the mesh."""


class ScatteringPropagator(Propagator, Protocol):
    def scatterer(self, change: Model) -> tuple[NDArray[Any], float]:
        """A change of the model as the kernel takes it, and the size of a 1 in it."""

    def scatter(self, shot: Shot, clock: Clock, record: NDArray[Any], borrow: Borrow, scatterer: NDArray[Any]) -> float:
        """Record the Born wave. Returns the size of a 1 in the incident one."""


class SpectralPropagator(Propagator, Protocol):
    """For the hybrid domain. Spectra are [field, 2 × frequency, size]: all real parts, then all imaginary ones.

    z [frequency] is what a field is multiplied by in a step.
    """

    def source_response(self, z: NDArray[Any]) -> NDArray[Any]:
        """What the kernel is to fire for a wavelet that varies as zⁿ."""

    def transformed(self, receivers: Any, imaging: bool) -> tuple[list[int], NDArray[np.bool_]]:
        """The fields that any `receivers` and the images need, and which of them live half a step earlier."""

    def driven(self, shot: Shot, stations: Any, series: NDArray[Any], imaging: bool) -> Any:
        """A wave with `run`, and with `accumulate(spectra, weights, fields)`, which adds them times those weights."""

    def spectral_images(self, incident: NDArray[Any], adjoint: NDArray[Any], z: NDArray[Any]) -> NDArray[Any]: ...

    def spectral_energy(self, incident: NDArray[Any]) -> Field: ...


class WaveEquation(Protocol):
    setup: Setup
    shares_shots: bool  # whether several threads can work on one shot
    scatters: bool  # whether its propagators are `ScatteringPropagator`s

    def sources(self, positions: NDArray[np.float64]) -> Stations: ...

    def receivers(self, positions: NDArray[np.float64], components: NDArray[np.int64]) -> Stations:
        """`components` are those of `survey.components`."""

    def stable_step(self, model: Model, roughly: bool = False) -> float:
        """The longest time step (s). `roughly` allows a quick guess, for an estimate."""

    def propagator(self, model: Model, step_for: Callable[[float], float], top: float) -> Propagator:
        """`step_for` chooses the time step (s) from the longest stable one. The band ends at `top` (Hz)."""

    def footprint(self, model: Model) -> Footprint: ...
