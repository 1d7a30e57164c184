"""Where a 3D grid lies on the map."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]  # [n, (x, y)], m


class Placement(NamedTuple):
    """The map's `x` and `y` (m) at the grid's x = y = 0, and the `angle` (degrees) from the map's x towards its y."""

    x: float
    y: float
    angle: float

    @classmethod
    def around(cls, points: Points) -> "Placement":
        """That of the smallest rectangle that holds them. They lie on the grid at x and y from 0 up."""
        from scipy.spatial import ConvexHull

        corners = points[ConvexHull(points - points[0], qhull_options="QJ").vertices]
        sides = np.roll(corners, 1, axis=0) - corners
        angles = np.round((np.degrees(np.arctan2(sides[:, 1], sides[:, 0])) + 45) % 90 - 45, 2)
        turned = min(
            (cls(0.0, 0.0, each) for each in angles.tolist()), key=lambda at: np.ptp(at.to_grid(corners), 0).prod()
        )
        x, y = turned.to_map(turned.to_grid(corners).min(axis=0) - 1).round().tolist()  # a metre outside, as they round
        return cls(x, y, turned.angle)

    @property
    def _axes(self) -> NDArray[np.float64]:
        """[grid's axis, map's axis]."""
        cosine, sine = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        return np.array([[cosine, sine], [-sine, cosine]])

    def to_grid(self, points: Points) -> Points:
        return (points - self[:2]) @ self._axes.T

    def to_map(self, points: Points) -> Points:
        return points @ self._axes + self[:2]
