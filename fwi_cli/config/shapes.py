"""Curves, bodies and random media: the parts that models are built from."""

import itertools
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from fwi_cli.config.base import NonNegative, Number, Positive, Table, forms

Numbers = Annotated[list[Number], Field(min_length=2)]
if TYPE_CHECKING:
    Depths = float | list[float]
else:
    Depths = forms("a number or a list", number=Number, list=Numbers)


class Curve(Table):
    """A depth for each x: a level or a table, plus a dip, plus a sinusoid."""

    x: Numbers | None = None
    z: Depths | None = None
    rounded: bool = False
    dip: Annotated[float, Field(gt=-90, lt=90)] = 0.0
    amplitude: Number | None = None
    wavelength: Positive | None = None
    phase: Number | None = None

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

    y: Numbers | None = None
    z: Depths = 0.0
    rounded: bool = False
    dip: Annotated[float, Field(gt=-90, lt=90)] = 0.0
    amplitude: Number | None = None
    wavelength: Positive | None = None
    phase: Number | None = None

    @property
    def curve(self) -> Curve:
        return Curve(x=self.y, **self.model_dump(exclude={"y"}))

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.curve.check(self.z, "y")
        return self


class Interface(Curve):
    depth: Depths | None = None
    strike: Annotated[float, Field(gt=-90, lt=90)] | None = None
    along_y: AlongY | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.require_one("z", "depth")
        return self.check(self.depth if self.z is None else self.z)


if TYPE_CHECKING:
    Top = float | Interface
else:
    Top = forms("a depth, or a table that describes an interface", number=Number, table=Interface)


class Fault(Table):
    surface: Top
    throw: Number


class Body(Table):
    shape: Literal["box", "ellipse", "polygon", "channel"]
    x: Numbers
    y: Numbers | None = None
    z: Numbers
    width: Positive | None = None
    value: Number | None = None
    change: Number | None = None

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
    deviation: Positive
    mean: Number = 0.0
    length: NonNegative = 0.0
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    hurst: Annotated[float, Field(gt=0, le=10)] | None = None
    follows: Literal["vp", "vs", "rho"] | None = None
    correlation: Annotated[float, Field(ge=-1, le=1)] | None = None
    fade: Annotated[list[Number], Field(min_length=4, max_length=4)] | None = None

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

    bodies: list[Body] | None = None
    random: Random | None = None
    smooth: Positive | None = None
