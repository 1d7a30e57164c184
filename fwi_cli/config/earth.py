"""The tables [grid] and [model]."""

import itertools
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from fwi_cli.config.base import NonNegative, Number, Positive, Table, forms
from fwi_cli.config.inversion import Interval, Lengths

Axes = Literal["zx", "xz", "zyx", "xyz"]
RawType = Literal["float32", "float64", "int16", "uint16", "int32"]
ByteOrder = Literal["little", "big"]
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

    def check(self, depths: Depths | None) -> Self:
        if isinstance(depths, list) != bool(self.x) or (
            self.x and isinstance(depths, list) and len(depths) != len(self.x)
        ):
            raise ValueError("a table needs a list of x and a list of as many depths")
        for left, right in itertools.pairwise(self.x or ()):
            if right <= left:
                raise ValueError(f"x must rise, but {right:g} follows {left:g}")
        if (self.amplitude is None) != (self.wavelength is None) or (self.phase is not None and not self.wavelength):
            raise ValueError("a sinusoid needs both amplitude and wavelength")
        if self.rounded and not self.x and getattr(self, "file", None) is None:
            raise ValueError("rounded goes with lists of x and z")
        return self


class Surface(Curve):
    elevation: Depths | None = None
    file: str | None = None
    air: Positive | None = None
    values: Literal["depth", "elevation"] | None = None
    datum: Number | None = None
    smooth: Positive | None = None
    extend: bool = False

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.require_one("z", "elevation", "file", "air")
        if self.extend and self.x is None and self.file is None:
            raise ValueError("extend goes with a list of x, or a file")
        if self.values and self.file is None:
            raise ValueError("values says what a file holds, and there is no file")
        if self.datum is not None and self.elevation is None and (self.file is None or self.values == "depth"):
            raise ValueError("datum goes with elevations")
        return self.check(self.elevation if self.z is None else self.z)


class Interface(Curve):
    depth: Depths | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.require_one("z", "depth")
        return self.check(self.depth if self.z is None else self.z)


class Origin(Table):
    x: Number = 0.0
    y: Number | None = None
    z: Number = 0.0


class GridTable(Table):
    spacing: Positive
    shape: Annotated[list[Annotated[int, Field(ge=2, le=10**15)]], Field(min_length=2, max_length=3)] | None = None
    origin: Origin = Origin()
    surface: Surface | None = None


class Body(Table):
    shape: Literal["box", "ellipse", "polygon"]
    x: Numbers
    y: Numbers | None = None
    z: Numbers
    value: NonNegative | None = None
    change: Number | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.require_one("value", "change")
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


class FromFile(Parts):
    file: str
    units: Literal["m/s", "km/s", "ft/s", "kg/m3", "g/cm3"] | None = None
    key: str | None = None
    axes: Axes | None = None
    dtype: RawType | None = None
    byte_order: ByteOrder | None = None


if TYPE_CHECKING:
    Top = float | Interface
else:
    Top = forms("a depth, or a table that describes an interface", number=Number, table=Interface)


class LayerTable(Table):
    top: Top | None = None
    value: NonNegative
    gradient: Number = 0.0


class Layers(Parts):
    kind: Literal["layers"]
    layers: Annotated[list[LayerTable], Field(min_length=1)]

    @model_validator(mode="after")
    def _have_tops(self) -> Self:
        if any(layer.top is None for layer in self.layers[1:]):
            raise ValueError("every layer but the first needs a top")
        return self


class Uniform(Parts):
    kind: Literal["uniform"]
    value: NonNegative


class Gradient(Parts):
    kind: Literal["gradient"]
    top: Positive
    bottom: Positive


class Smoothed(Parts):
    kind: Literal["smoothed"]
    sigma: Positive | None = None
    length: Positive | None = None
    keep_above: Number | None = None

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        self.require_one("sigma", "length")
        return self


class Tomography(Parts):
    kind: Literal["tomography"]
    picks: str | None = None
    error: Positive | None = None
    lengths: Lengths | None = None
    bounds: Interval | None = None
    iterations: Annotated[int, Field(ge=1, le=1000)] = 25


if TYPE_CHECKING:
    Parameter = float | FromFile | Uniform | Layers | Gradient | Smoothed | Tomography
else:
    Parameter = forms(
        'a number, { file = "..." }, or a table of kind "uniform", "layers", "gradient", "smoothed" or "tomography"',
        number=NonNegative,
        file=FromFile,
        uniform=Uniform,
        layers=Layers,
        gradient=Gradient,
        smoothed=Smoothed,
        tomography=Tomography,
    )


class Parameters(Table):
    vp: Parameter | None = None
    vs: Parameter | None = None
    rho: Parameter | None = None
    q: Parameter | None = None

    def given(self) -> dict[str, Parameter]:
        return {name: value for name, value in self if value is not None}


class ModelTable(Table):
    true: Parameters = Parameters()
    initial: Parameters = Parameters()
