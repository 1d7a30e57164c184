"""The conformal map whose top line is the ground.

It takes ζ = u + iw, with w ≥ 0, to x + iz, in cells from the grid's origin, and flattens with depth. Its lines cross
at right angles, so the Laplace-Beltrami operator is the plain Laplacian over |f'|², and the Cartesian solvers serve.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, interpolate, spatial

from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError

STEEPEST = 60.0  # degrees
SAMPLES = 4  # of the ground, in a cell
LEVELLING = 0.1  # of the grid's shorter side: beyond its sides, the ground levels off within this height
ROW_GROWTH = 1.1  # the map is smoother at depth, so its table's rows grow apart
ROUNDINGS = (0, 1, 2, 4, 8, 16)  # samples
TOLERANCE = 1e-6  # cells

Points = NDArray[np.complex128]


class ConformalMap:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        span = grid.shape[1] - 1 + 2 * (grid.shape[0] - 1)  # past its ends the ground repeats, mirrored
        count = fft.next_fast_len(SAMPLES * span, True)
        self._u = (grid.shape[1] - 1) / 2 + np.linspace(-span / 2, span / 2, count + 1)
        spectrum = self._ground_spectrum()
        rows = np.log(1 + (ROW_GROWTH - 1) * SAMPLES * 3 * grid.shape[0]) / np.log(ROW_GROWTH)
        self._w = (ROW_GROWTH ** np.arange(np.ceil(rows) + 1) - 1) / ((ROW_GROWTH - 1) * SAMPLES)
        wavenumbers = np.pi / span * np.arange(count + 1)
        self._shifts = np.array([_shift(spectrum * np.exp(-wavenumbers * w)) for w in self._w])
        along = interpolate.make_interp_spline(self._u, self._shifts.T)
        down = interpolate.make_interp_spline(self._w, along.c.T)
        self._spline = interpolate.NdBSpline((down.t, along.t), np.ascontiguousarray(down.c), 3)

    def _ground(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """Past the sides it keeps its slope at first, so that no corner scatters there."""
        grid = self._grid
        inside = np.clip(x, 0, grid.shape[1] - 1)
        left, right = np.diff(grid.ground)[[0, -1]] / grid.spacing
        rise = LEVELLING * (min(grid.shape) - 1)
        beyond = rise * np.tanh(np.where(x < 0, left, right) * (x - inside) / rise)
        return (grid.ground_at(grid.x[0] + grid.spacing * inside) - grid.z[0]) / grid.spacing + beyond

    def _ground_spectrum(self) -> NDArray[np.float64]:
        """The cosine transform of z(u) on the ground, by Theodorsen's iteration, in short steps where it is steep.

        Samples lie far apart on sharp peaks. Should that upset it, it is damped at the scale of a few samples, which
        rounds off tips that no wave enters.
        """
        share = 0.7 / (1 + (np.diff(self._grid.ground) ** 2).max() / self._grid.spacing**2)
        for rounding in ROUNDINGS:
            kept = np.exp(-((rounding * np.linspace(0, np.pi, len(self._u))) ** 4))
            spectrum = np.zeros(len(self._u))
            for _ in range(int(150 / share)):
                x = self._u + _shift(spectrum).real
                gap = kept * fft.dct(self._ground(x), 1) - spectrum
                if np.abs(gap).sum() < TOLERANCE * len(gap) and np.diff(x).min() > 0:
                    return spectrum
                spectrum += share * gap
        place = self._grid.x[0] + self._grid.spacing * x[np.diff(x).argmax()]
        raise InputError(
            f"no mesh can follow it near x = {place:.6g} m\n  Smooth it, with smooth = a length in metres."
        )

    def _evaluate(self, points: Points, derivative: int) -> Points:
        w, u = np.clip(points.imag, 0, self._w[-1]), np.clip(points.real, self._u[0], self._u[-1])
        return self._spline(np.stack([w, u], axis=-1), nu=(0, derivative))

    def __call__(self, points: Points) -> Points:
        return points + self._evaluate(points, 0)

    def derivative(self, points: Points) -> Points:
        return 1 + self._evaluate(points, 1)

    def stretch(self, points: Points) -> NDArray[np.float64]:
        """|f'|: how much longer a cell's side is in the earth."""
        return np.abs(self.derivative(points))

    @functools.cached_property
    def _landmarks(self) -> tuple[Points, Any]:
        points = (self._u + 1j * self._w[:, None])[::2, ::2].ravel()
        return points, spatial.KDTree((points + self._shifts[::2, ::2].ravel()).view(float).reshape(-1, 2))

    def inverse(self, places: Points) -> Points:
        """The points [n] that map to `places` in the ground, by Newton's method from the nearest in the table."""
        landmarks, tree = self._landmarks
        points = landmarks[tree.query(np.stack([places.real, places.imag], axis=1))[1]]
        moving = np.arange(len(places))
        for _ in range(30):
            at = points[moving]
            step = (places[moving] - self(at)) / self.derivative(at)
            moved = at + step / np.maximum(np.abs(step) / (0.25 + at.imag / 2), 1)
            points[moving] = moved.real + 1j * np.maximum(moved.imag, 0)
            moving = moving[np.abs(points[moving] - at) > TOLERANCE]
        return points

    @functools.cached_property
    def extent(self) -> tuple[float, float, float]:
        """The least and the largest u, and the largest w, of the grid's part below the ground."""
        nz, nx = self._grid.shape
        sides = [x + 1j * np.linspace(self._ground(np.array([x]))[0], nz - 1, nz) for x in (0.0, nx - 1.0)]
        outline = self.inverse(np.concatenate([*sides, np.arange(nx) + 1j * (nz - 1)]))
        return float(outline.real.min()), float(outline.real.max()), float(outline.imag.max())

    def worst_gap(self) -> tuple[float, float]:
        """The x at which the top line is farthest from the ground, and that distance."""
        line = self(np.arange(self.extent[0], self.extent[1], 0.2 / SAMPLES) + 0j)
        gaps = np.abs(line.imag - self._ground(line.real))
        return float(line.real[gaps.argmax()]), float(gaps.max())

    def stretch_along(self, w: float) -> NDArray[np.float64]:
        """Across the grid. It is largest under hills, and evens out with depth."""
        return self.stretch(np.arange(self.extent[0], self.extent[1], 0.5) + 1j * w)

    @functools.cached_property
    def rock_nodes(self) -> Points:
        """The points of the grid's nodes that are not in the air."""
        z, x = np.nonzero(~self._grid.above_ground)
        return self.inverse(x + 1j * z)


def _shift(spectrum: NDArray[np.float64]) -> Points:
    """f − ζ along a line, from the cosine transform of its imaginary part."""
    return 1j * fft.idct(spectrum, 1) - np.pad(fft.idst(spectrum[1:-1], 1), 1)


@functools.lru_cache(2)
def conformal_map(grid: Grid) -> ConformalMap:
    return ConformalMap(grid)
