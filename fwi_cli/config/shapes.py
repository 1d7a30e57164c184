"""Curves, bodies and random media: the parts that models are built from."""

import itertools
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from fwi_cli.config.base import NonNegative, Number, Positive, Table, forms, setting

Numbers = Annotated[list[Number], Field(min_length=2)]
if TYPE_CHECKING:
    Depths = float | list[float]
else:
    Depths = forms("a number or a list", number=Number, list=Numbers)


class Curve(Table):
    """A depth for each x: a level or a table, plus a dip, plus a sinusoid."""

    x: Numbers | None = setting(None, "The positions of a list of depths, rising, m. Past its ends the curve is level.")
    z: Depths | None = setting(None, "A depth, m, or a list of depths.")
    rounded: bool = setting(False, "Join the points by a smooth curve that does not overshoot them.")
    dip: Annotated[float, Field(gt=-90, lt=90)] = setting(0.0, "Degrees. A positive dip goes down to the right.")
    amplitude: Number | None = setting(None, "The height of a sine that is added, m.")
    wavelength: Positive | None = setting(None, "That sine's wavelength, m.")
    phase: Number | None = setting(None, "That sine's phase, degrees.", "0")

    def check(self, depths: Depths | None, axis: str = "x") -> Self:
        if isinstance(depths, list) != bool(self.x) or (
            self.x and isinstance(depths, list) and len(depths) != len(self.x)
        ):
            raise ValueError(f"a table needs a list of {axis} and a list of as many depths")
        for left, right in itertools.pairwise(self.x or ()):
            if right <= left:
                raise ValueError(f"{axis} must rise, but {right:g} follows {left:g}")
        if (self.amplitude is None) != (self.wavelength is None) or (self.phase is not None and not self.wavelength):
            raise ValueError("a sinusoid needs both amplitude and wavelength")
        if self.rounded and not self.x and getattr(self, "file", None) is None:
            raise ValueError(f"rounded goes with lists of {axis} and z")
        return self


class AlongY(Table):
    """What is added to a curve's depth at each y."""

    y: Numbers | None = setting(None, "The positions of a list of depths, rising, m.")
    z: Depths = setting(0.0, "A depth, m, or a list of depths.")
    rounded: bool = setting(False, "Join the points by a smooth curve.")
    dip: Annotated[float, Field(gt=-90, lt=90)] = setting(0.0, "Degrees. A positive dip goes down as y grows.")
    amplitude: Number | None = setting(None, "The height of a sine that is added, m.")
    wavelength: Positive | None = setting(None, "That sine's wavelength, m.")
    phase: Number | None = setting(None, "That sine's phase, degrees.", "0")

    @property
    def curve(self) -> Curve:
        return Curve(x=self.y, **self.model_dump(exclude={"y"}))

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.curve.check(self.z, "y")
        return self


class Interface(Curve):
    depth: Depths | None = setting(None, "Metres below the ground, in place of `z`.")
    strike: Annotated[float, Field(gt=-90, lt=90)] | None = setting(
        None,
        "The direction in which the curve's features run, in degrees from y towards x. At the first y, the curve is"
        " as given.",
        "0",
    )
    along_y: AlongY | None = setting(
        None, "A second curve, with y in place of x. Its depths are added to the first one's."
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.require_one("z", "depth")
        return self.check(self.depth if self.z is None else self.z)


if TYPE_CHECKING:
    Top = float | Interface
else:
    Top = forms("a depth, or a table that describes an interface", number=Number, table=Interface)


class Fault(Table):
    surface: Top = setting(..., "The fault's depth, m, or a [curve](#curves).")
    throw: Number = setting(
        ...,
        "How far the rock above the fault has risen, m. It is positive for a thrust, and negative for a normal fault.",
    )


class Body(Table):
    shape: Literal["box", "ellipse", "polygon", "channel"] = setting(..., "A channel is for 3D models.")
    x: Numbers = setting(
        ..., "`[from, to]`, m. For a polygon, its corners. For a channel, points on its course, which a spline joins."
    )
    y: Numbers | None = setting(None, "The same along y, in 3D.", "no ends")
    z: Numbers = setting(
        ..., "`[from, to]`, m. For a polygon, its corners. For a channel, its flat top and its deepest point."
    )
    width: Positive | None = setting(None, "A channel's width across its top, m. Its floor is a parabola.")
    value: Number | None = setting(None, "The value inside it. Give this or `change`.")
    change: Number | None = setting(None, "What is added inside it.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.require_one("value", "change")
        if (self.shape == "channel") != bool(self.width):
            raise ValueError("a channel needs a width, and no other shape has one")
        if self.width:
            course = list(zip(self.x, self.y or (), strict=False))
            if len(self.x) != len(self.y or ()) or any(a == b for a, b in itertools.pairwise(course)):
                raise ValueError("a channel's course needs as many y as x, with no point twice in a row")
            if not (len(self.z) == 2 and self.z[0] < self.z[1]):
                raise ValueError("z of a channel must be [top, base], rising")
            return self
        if self.y and not (len(self.y) == 2 and self.y[0] < self.y[1]):
            raise ValueError("y must be [from, to], rising")
        if self.shape == "polygon":
            if not len(self.x) == len(self.z) >= 3:
                raise ValueError("a polygon needs as many x as z, and at least three")
        elif not all(len(ends) == 2 and ends[0] < ends[1] for ends in (self.x, self.z)):
            raise ValueError(f"x and z of a {self.shape} must each be [from, to], rising")
        return self


class Random(Table):
    deviation: Positive = setting(..., "The standard deviation of the noise.")
    mean: Number = setting(0.0, "Its mean.")
    length: NonNegative = setting(
        0.0,
        "The standard deviation of the Gaussian that correlates it, m. With `hurst`, it is the correlation length a.",
    )
    seed: Annotated[int, Field(ge=0, lt=2**32)] = setting(0, "The same seed and grid always give the same model.")
    hurst: Annotated[float, Field(gt=0, le=10)] | None = setting(
        None, "Makes it a von Kármán field. In n dimensions its power is `(1 + k²a²)^−(hurst + n/2)`."
    )
    follows: Literal["vp", "vs", "rho"] | None = setting(None, "An earlier parameter that has a random part.")
    correlation: Annotated[float, Field(ge=-1, le=1)] | None = setting(
        None, "The correlation of this random part with that one."
    )
    fade: Annotated[list[Number], Field(min_length=4, max_length=4)] | None = setting(
        None, "Four depths, m. It fades in between the first two, and out between the last two."
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.follows is None) != (self.correlation is None):
            raise ValueError("follows and correlation go together")
        if self.hurst and not self.length:
            raise ValueError("a von Kármán field needs a length")
        if self.fade and not self.fade[0] < self.fade[1] <= self.fade[2] < self.fade[3]:
            raise ValueError("the four depths of fade must rise")
        return self


class Parts(Table):
    """What can be added to a model of any form, in this order."""

    bodies: list[Body] | None = setting(None, "A list of shapes that are put into the model.")
    random: Random | None = setting(None, "Normal noise that is added.")
    smooth: Positive | None = setting(
        None, "The length of a [least-squares smoother](methods.md#smoothing) over the result, m."
    )
