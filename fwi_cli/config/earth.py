"""The tables [grid] and [model]."""

import itertools
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fwi_cli.config.base import Number, Positive, Table, forms
from fwi_cli.config.shapes import Curve, Depths, Fault, Numbers, Parts, Top
from fwi_cli.config.starts import DispersionStart, FromData, Search, Tomography, VelocityAnalysis

Axes = Literal["zx", "xz", "zyx", "zxy", "yzx", "yxz", "xzy", "xyz"]
Shape = Annotated[list[Annotated[int, Field(ge=2, le=10**15)]], Field(min_length=2, max_length=3)]
RawType = Literal["float32", "float64", "int16", "uint16", "int32"]
ByteOrder = Literal["little", "big"]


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


class Origin(Table):
    x: Number = 0.0
    y: Number | None = None
    z: Number = 0.0


class MapTable(Table):
    x: Number
    y: Number
    angle: Annotated[float, Field(ge=-360, le=360)] = 0.0


def _without_default(schema: dict[str, Any]) -> None:
    del schema["default"]


class GridTable(Table):
    spacing: Positive = Field(0.0, json_schema_extra=_without_default)  # 0 until the data have set it
    shape: Shape | None = None
    origin: Origin = Origin()
    surface: Surface | None = None
    map: MapTable | None = None


class FileSpacing(Table):
    x: Positive
    y: Positive | None = None
    z: Positive


if TYPE_CHECKING:
    Spacing = float | FileSpacing
else:
    Spacing = forms("a number, or { x, z }", number=Positive, table=FileSpacing)


class FromFile(Parts):
    file: str
    spacing: Spacing | None = None
    shape: Shape | None = None
    units: Literal["m/s", "km/s", "ft/s", "kg/m3", "g/cm3"] | None = None
    key: str | None = None
    axes: Axes | None = None
    dtype: RawType | None = None
    byte_order: ByteOrder | None = None


class LayerTable(Table):
    top: Top | None = None
    value: Number
    gradient: Number = 0.0


class Layers(Parts):
    kind: Literal["layers"]
    layers: Annotated[list[LayerTable], Field(min_length=1)]
    faults: list[Fault] | None = None

    @model_validator(mode="after")
    def _have_tops(self) -> Self:
        if any(layer.top is None for layer in self.layers[1:]):
            raise ValueError("every layer but the first needs a top")
        return self


class Uniform(Parts):
    kind: Literal["uniform"]
    value: Number


class Gradient(Parts):
    kind: Literal["gradient"]
    top: Number
    bottom: Number


class Smoothed(Parts):
    kind: Literal["smoothed"]
    sigma: Positive | None = None
    length: Positive | None = None
    keep_above: Number | None = None

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        self.require_one("sigma", "length")
        return self


class Gardner(Table):
    kind: Literal["gardner"]


class FromVp(Parts):
    kind: Literal["from_vp"]
    factor: Positive | None = None
    vp: Numbers | None = None
    values: Numbers | None = None
    water: Number | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.require_one("factor", "values")
        if len(self.vp or ()) != len(self.values or ()):
            raise ValueError("a table needs a list of vp and a list of as many values")
        if any(right <= left for left, right in itertools.pairwise(self.vp or ())):
            raise ValueError("vp must rise")
        return self


if TYPE_CHECKING:
    Parameter = float | FromFile | Uniform | Layers | Gradient | Smoothed | Gardner | FromVp | FromData
else:
    Parameter = forms(
        'a number, { file = "..." }, or a table of kind "uniform", "layers", "gradient", "smoothed", "gardner", '
        '"from_vp", "tomography", "velocity_analysis", "search" or "dispersion"',
        number=Number,
        file=FromFile,
        uniform=Uniform,
        layers=Layers,
        gradient=Gradient,
        smoothed=Smoothed,
        gardner=Gardner,
        from_vp=FromVp,
        tomography=Tomography,
        velocity_analysis=VelocityAnalysis,
        search=Search,
        dispersion=DispersionStart,
    )


class Parameters(Table):
    vp: Parameter | None = None
    vs: Parameter | None = None
    rho: Parameter | None = None
    q: Parameter | None = None
    qs: Parameter | None = None
    epsilon: Parameter | None = None
    delta: Parameter | None = None
    gamma: Parameter | None = None

    def given(self) -> dict[str, Parameter]:
        return {name: value for name, value in self if value is not None}


class ModelTable(Table):
    true: Parameters = Parameters()
    initial: Parameters = Parameters()

    @property
    def names(self) -> list[str]:
        """Of the parameters that either has."""
        return list(self.true.given() | self.initial.given())
