"""A stage and its parts, with every default filled in. docs/configuration.md explains each setting."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.physics.mesh import Mesh


@dataclass(frozen=True)
class Band:
    frequencies: tuple[float, ...]  # Hz; none in the time domain
    lowpass: float | None  # Hz, in the time domain
    highest: float  # Hz: what its mesh must hold

    @property
    def label(self) -> str:
        if self.frequencies:
            return ", ".join(f"{frequency:.4g}" for frequency in self.frequencies) + " Hz"
        return f"up to {self.lowpass:g} Hz" if self.lowpass else "the whole band"


@dataclass(frozen=True)
class DataFit:
    misfit: str | None  # None is L2
    offset_power: float
    damping: float | None  # 1/s
    window: tuple[float, float] | None  # s
    offsets: tuple[float, float] | None = None  # m


@dataclass(frozen=True)
class Regularisation:
    tikhonov: float
    total_variation: float
    edge_contrast: float | None
    reference: str | None = None  # "stage" measures from the stage's first model, and not from the start


@dataclass(frozen=True)
class Search:
    optimizer: str
    iterations: int
    bounds: dict[str, tuple[float, float]]  # of each inverted parameter
    fixed_above: float | None  # m
    trial_shots: int | None  # of the parabolic step; without them, the line search is Wolfe's
    inner_iterations: int | None  # of the Newton methods
    hessian_damping: float | None
    target_misfit: float | None = None
    tolerance: float | None = None


@dataclass(frozen=True)
class Preconditioning:
    illumination: float
    illumination_damping: float | None
    smoothing: tuple[float, float]  # m, along z and sideways
    smoothing_depth: float | None  # m below the ground, at which it is twice as long
    wavenumber_limit: tuple[float, float] | None  # along z and x, over the most that the stage can resolve
    taper: dict[str, float] | None  # m, around "sources", "receivers" and "edges"


@dataclass(frozen=True)
class ShotSampling:
    batch: int | None  # shots in a draw
    supershots: int | None
    redraw: int | None  # iterations on each draw
    seed: int | None


@dataclass(frozen=True)
class Beginning:
    from_start: bool | None = None  # and not from where the stage before it ended
    smooth_below: float | None = None  # m


@dataclass(frozen=True)
class Stage:
    number: int
    mesh: Mesh
    band: Band
    fit: DataFit
    regularisation: Regularisation
    search: Search
    preconditioning: Preconditioning
    sampling: ShotSampling
    beginning: Beginning
    inherits: bool = False  # the curvature that L-BFGS learnt in the stage before it

    @property
    def label(self) -> str:
        return self.band.label + (f", to {self.fit.offsets[1]:g} m" if self.fit.offsets else "")

    @property
    def complex_frequencies(self) -> NDArray[Any]:
        """The transform of p(t) exp(−damping t) is that of p(t) at these."""
        return np.array(self.band.frequencies) - (1j * self.fit.damping / (2 * np.pi) if self.fit.damping else 0)

    def settings(self) -> dict[str, Any]:
        """By their keys in the experiment file."""
        parts = (self.fit, self.regularisation, self.search, self.preconditioning, self.sampling, self.beginning)
        band = {"frequencies": self.band.frequencies, "lowpass": self.band.lowpass}
        return band | {key: value for part in parts for key, value in vars(part).items()}
