"""Which frequencies the user's grid holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fwi_cli.earth.grid import Model, slowest
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.points import Points
from fwi_cli.physics.time_domain.timing import MESH_LEVEL
from fwi_cli.rounding import rounded
from fwi_cli.survey.wavelets import Wavelet

MOST_POINTS = 1e5  # past this the absorbing layers fail
BOUND_SHARE = 0.75  # of a coarsened mesh's points, which must remain at the lower bound


@dataclass(frozen=True)
class Resolution:
    spacing: float  # m, of the user's grid
    points: Points
    slowest: float  # m/s, in any model that waves must run in
    start_slowest: float  # in the start
    cap: float  # `Experiment.default_speed`

    def highest_default(self, points: float) -> float:
        """The frequency (Hz) at which the start has so many `points`."""
        return min(self.start_slowest / points, self.cap / self.points.least) / self.spacing

    def require(self, frequency: float, what: str, named: float, default: float = 0.0) -> None:
        """Refuse a `frequency` (Hz) that the grid cannot hold. It is `what`; the user wrote `named` (Hz).

        Those up to the `default` pass: if a true model is too slow for them, its data are made on a finer mesh.
        """
        points, least = self.slowest / (frequency * self.spacing), self.points.least
        if points < least - 1e-6 and frequency > default * (1 + 1e-9):
            raise InputError(
                f"the grid cannot hold {what}\n"
                f"  At {self.slowest:.0f} m/s a wavelength has {points:.2g} points, and needs {least:g}.\n"
                f"  Stay at or below {rounded(named * points / least, math.floor):g} Hz, "
                f"or use a spacing of {rounded(self.spacing * points / least, math.floor):g} m."
            )
        if points > MOST_POINTS:
            raise InputError(
                f"at {frequency:g} Hz a wavelength spans {points:.2g} cells, and the limit is {MOST_POINTS:,.0f}\n"
                "  Check that the frequency is in Hz and grid.spacing in metres."
            )

    def require_wavelet(self, wavelet: Wavelet, order: int | None = None) -> None:
        """With the stencils' `order`, also warn of one that will disperse."""
        top, good = wavelet.band(MESH_LEVEL)[1], self.points.good
        with concerning("survey.wavelet"):
            self.require(top, f"this wavelet, which reaches {top:.3g} Hz", getattr(wavelet, "frequency", top))
        if order and (points := self.slowest / (top * self.spacing)) < good:
            warn(
                f"the wavelet's shortest waves have {points:.1f} points, and will disperse: order {order} "
                f"wants {good:g}, a spacing of {rounded(self.spacing * points / good, math.floor):g} m"
            )


def points_per_wavelength(stage: Stage, speed: float) -> float:
    """On a stage's mesh, at its highest frequency and this `speed` (m/s)."""
    return speed / stage.band.highest / stage.mesh.largest_cell


def warn_if_too_coarse(stages: Sequence[Stage], model: Model, points: Points) -> None:
    """Coarsened meshes hold whatever the bounds allow, but the user's grid may not."""
    speed = slowest(model)
    if (found := min(points_per_wavelength(stage, speed) for stage in stages)) < BOUND_SHARE * points.least:
        warn(
            f"velocity fell to {speed:.0f} m/s, which leaves {found:.1f} points a wavelength at the "
            "highest frequency; raise the lower bound, lower that frequency, or use a finer grid"
        )
