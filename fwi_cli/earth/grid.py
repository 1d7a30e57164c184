"""The user's grid, and models on it."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float64]  # [z, x] or [z, y, x]
Model = dict[str, Field]  # by parameter, in SI units
Window = tuple[slice, ...]  # the nodes of a part of a grid, along each axis

THOMSEN = ("epsilon", "delta", "gamma")
UNITS = {"vp": "m/s", "vs": "m/s", "rho": "kg/m3"} | dict.fromkeys(("q", "qs", *THOMSEN), "1")
ON_NODE = 1e-6  # cells: positions closer than this differ by rounding alone


def nonzero(field: Field) -> Field:
    """With 1 in place of 0, as of vs in a fluid, so that it can be divided by."""
    return field if field.all() else np.where(field, field, 1.0)


def magnitude(name: str, field: Any) -> Any:
    """The positive quantity whose logarithm is resampled and inverted: half of Thomsen's 1 + 2ε, and else the field."""
    return field + 0.5 if name in THOMSEN else field


def from_magnitude(name: str, field: Any) -> Any:
    return field - 0.5 if name in THOMSEN else field


def cropped(model: Model, window: Window) -> Model:
    """Views of its fields."""
    return {name: field[window] for name, field in model.items()}


def leading_velocity(model: Collection[str]) -> str:
    """That of the first arrivals. A model for SH waves has no vp."""
    return "vp" if "vp" in model else "vs"


def fastest(model: Model) -> float:
    """The highest velocity (m/s), in any direction."""
    name = leading_velocity(model)
    return float(
        (model[name] * np.sqrt(1 + 2 * np.maximum(model.get("epsilon" if name == "vp" else "gamma", 0), 0))).max()
    )


def slow_velocity(model: Model) -> Field:
    """That of the shortest waves: vs, or vp where there is no shear; in about their slowest direction."""
    vp, vs = model[leading_velocity(model)], model.get("vs", 0.0)
    speed = np.where(vs > 0, vs, vp) if "vs" in model else vp
    if not any(name in model for name in THOMSEN):
        return speed
    epsilon, delta, gamma = (model.get(name, 0.0) for name in THOMSEN)
    of_s, of_p = (
        np.minimum(2 * gamma, (epsilon - delta) * (vp / speed) ** 2 / 2),
        np.minimum(2 * epsilon, (epsilon + delta) / 2),
    )
    return speed * np.sqrt(1 + np.clip(np.where(vs > 0, of_s, of_p), -0.9, 0))


def slowest(*models: Model) -> float:
    """The least `slow_velocity` (m/s) of those models that are not empty."""
    return float(min(slow_velocity(model).min() for model in models if model))


@dataclass(frozen=True)
class Grid:
    """Along each of its `axes`, node i lies at `origin + i * spacing`, in metres. Only a 2D grid has a `surface`."""

    spacing: float
    shape: tuple[int, ...]
    origin: tuple[float, ...] = (0.0, 0.0)
    surface: tuple[float, ...] | None = None  # the ground's depth at each x, where it is not the first row

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def axes(self) -> str:
        return "zyx" if self.ndim == 3 else "zx"

    def nodes(self, axis: int) -> NDArray[np.float64]:
        return self.origin[axis] + self.spacing * np.arange(self.shape[axis], dtype=float)

    @property
    def z(self) -> NDArray[np.float64]:
        return self.nodes(0)

    @property
    def x(self) -> NDArray[np.float64]:
        return self.nodes(-1)

    @property
    def depths(self) -> NDArray[np.float64]:
        """`z`, shaped to broadcast against a field."""
        return self.z.reshape(-1, *[1] * (self.ndim - 1))

    @property
    def size(self) -> tuple[float, ...]:
        """Along each axis (m), from the first node to the last."""
        return tuple((count - 1) * self.spacing for count in self.shape)

    def without(self, axis: int) -> "Grid":
        """The plane of a 3D grid's other two axes."""
        return Grid(self.spacing, *(each[:axis] + each[axis + 1 :] for each in (self.shape, self.origin)))  # type: ignore[arg-type]

    def place(self, node: int) -> str:
        """Where the node of this flat index lies, in words."""
        at = np.unravel_index(node, self.shape)
        return ", ".join(f"{self.axes[axis]} = {self.nodes(axis)[at[axis]]:.10g} m" for axis in range(self.ndim)[::-1])

    def in_cells(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        """Fractional node numbers of `positions` [n, axis] (m)."""
        cells = (positions - self.origin) / self.spacing
        return np.where(np.abs(cells - np.round(cells)) < ON_NODE, np.round(cells), cells)

    def shallower_than(self, depth: float) -> NDArray[np.bool_]:
        """The nodes above `depth` (m)."""
        return np.broadcast_to(self.depths < depth - ON_NODE * self.spacing, self.shape)

    def held(self, fixed_above: float | None) -> NDArray[np.bool_]:
        """The nodes that an inversion leaves as they are."""
        return self.above_ground | self.shallower_than(-np.inf if fixed_above is None else fixed_above)

    @property
    def ground(self) -> NDArray[np.float64]:
        """[x]: its depth (m)."""
        return np.array(self.surface) if self.surface else np.full(self.shape[-1], self.origin[0], float)

    def ground_at(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """Its depth (m) at any `x`: level past the sides."""
        if not self.surface or len(self.surface) < 3:
            return np.interp(x, self.x, self.ground)
        return self._ground_curve(np.clip(x - self.origin[1], 0, self.size[1]))

    @cached_property
    def _ground_curve(self) -> Any:
        """Akima's is smooth where the ground is, and keeps straight stretches straight."""
        from scipy.interpolate import Akima1DInterpolator

        return Akima1DInterpolator(self.spacing * np.arange(self.shape[1]), self.surface, method="makima")

    @cached_property
    def above_ground(self) -> NDArray[np.bool_]:
        """The nodes above the ground."""
        return np.broadcast_to(self.depths < self.ground - ON_NODE * self.spacing, self.shape)

    @cached_property
    def top_nodes(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The index of each column's first node in the ground."""
        return self.above_ground.sum(axis=0), np.arange(self.shape[1])

    def continued(self, field: Field) -> Field:
        """With the air replaced by the ground below it, so that filters see rock, and an absorbing top no contrast."""
        return np.where(self.above_ground, field[self.top_nodes], field) if self.surface else field

    def continued_transposed(self, field: Field) -> Field:
        if not self.surface:
            return field
        rock = np.where(self.above_ground, 0, field)
        rock[self.top_nodes] += (field - rock).sum(axis=0)
        return rock

    def blanked(self, field: Field) -> Field:
        """With NaN in the air, as users get it."""
        return np.where(self.above_ground, np.nan, field) if self.surface else field


def window_grid(grid: Grid, window: Window) -> Grid:
    shape = tuple(part.stop - part.start for part in window)
    origin = tuple(at + part.start * grid.spacing for at, part in zip(grid.origin, window, strict=False))
    return Grid(grid.spacing, shape, origin, grid.surface and grid.surface[window[-1]])


def inner_columns(grid: Grid, edge_share: float) -> NDArray[np.bool_]:
    """[x] or [y, x]: all but that share of the width at each end."""
    inner = [
        np.abs(np.linspace(-0.5, 0.5, count)) <= max(0.5 - edge_share + 1e-9, 0.51 / (count - 1))
        for count in grid.shape[1:]
    ]
    return inner[0] if grid.ndim == 2 else np.outer(*inner)
