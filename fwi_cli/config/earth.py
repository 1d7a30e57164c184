"""The tables [grid] and [model]."""

import itertools
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from fwi_cli.config.base import Number, Positive, Table, forms, setting
from fwi_cli.config.shapes import Curve, Depths, Fault, Numbers, Parts, Top
from fwi_cli.config.starts import DispersionStart, FromData, Search, Tomography, VelocityAnalysis

Axes = Literal["zx", "xz", "zyx", "zxy", "yzx", "yxz", "xzy", "xyz"]
Shape = Annotated[list[Annotated[int, Field(ge=2, le=10**15)]], Field(min_length=2, max_length=3)]
RawType = Literal["float32", "float64", "int16", "uint16", "int32"]
ByteOrder = Literal["little", "big"]


class Surface(Curve):
    elevation: Depths | None = setting(None, "Heights, m, in place of `z`.")
    file: str | None = setting(
        None,
        "A [text file](files.md#the-ground), in place of `x` and `z`. An `.sgt` file gives its stations' elevations.",
    )
    air: Positive | None = setting(
        None,
        "A speed, m/s, in place of `z`. In each column of the file of `vp`, the ground is the first node that is "
        "faster.",
    )
    values: Literal["depth", "elevation"] | None = setting(
        None, "What the file's second column holds.", 'its heading\'s, or `"depth"`'
    )
    datum: Number | None = setting(None, "The elevation of z = 0, m.", "0")
    smooth: Positive | None = setting(
        None,
        "The standard deviation of a Gaussian that smooths the ground, m. Where it lifts the ground, the rock below"
        " fills the gap.",
    )
    extend: bool = setting(False, "Continue the ground level, where it does not span the grid.")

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
    x: Number = setting(0.0, "Its x, m.")
    y: Number | None = setting(None, "Its y, m.", "0")
    z: Number = setting(0.0, "Its depth, m.")


class MapTable(Table):
    x: Number = setting(..., "The map's x at the grid's x = 0, y = 0, m.")
    y: Number = setting(..., "The map's y there, m.")
    angle: Annotated[float, Field(ge=-360, le=360)] = setting(
        0.0, "Degrees from the map's x axis to the grid's. They run anticlockwise, if x is east and y is north."
    )


class GridTable(Table):
    spacing: Positive = setting(
        0.0, "The distance between nodes, m. It is required unless there are records in `[data]`.", "from the records"
    )
    shape: Shape | None = setting(None, "The number of nodes: `[nz, nx]`, or in 3D `[nz, ny, nx]`.", "a model file's")
    origin: Origin = setting(Origin(), "The position of the first node.")
    surface: Surface | None = setting(None, "[The ground](#the-ground), on a 2D grid.", "the first row")
    map: MapTable | None = setting(None, "Where the grid lies on the map, for [a 3D survey](your-data.md#a-3d-survey).")


class FileSpacing(Table):
    x: Positive = setting(..., "Along x, m.")
    y: Positive | None = setting(None, "Along y, m.")
    z: Positive = setting(..., "In depth, m.")


if TYPE_CHECKING:
    Spacing = float | FileSpacing
else:
    Spacing = forms("a number, or { x, z }", number=Positive, table=FileSpacing)


class FromFile(Parts):
    file: str = setting(..., "An array, in [any of these formats](files.md#models).")
    spacing: Spacing | None = setting(
        None,
        "The distance between the file's samples, m. Give one length, or one for each axis. The model is resampled "
        "to the grid.",
        "the file's, or the grid's",
    )
    shape: Shape | None = setting(None, "The shape of a raw file that has its own spacing.", "`grid.shape`")
    units: Literal["m/s", "km/s", "ft/s", "kg/m3", "g/cm3"] | None = setting(
        None, "The unit of its values.", "the file's, or SI"
    )
    key: str | None = setting(
        None, "Which array of an `.npz`, MATLAB or HDF5 file to take.", "the only array, or the parameter's"
    )
    axes: Axes | None = setting(
        None,
        "The order of the file's axes. The one that changes most slowly comes first.",
        "[the file's](files.md#models)",
    )
    dtype: RawType | None = setting(None, "The type of a raw file's numbers.", '`"float32"`')
    byte_order: ByteOrder | None = setting(None, "The order of a raw file's bytes.", '`"little"`')


class LayerTable(Table):
    top: Top | None = setting(
        None, "Its depth, m, or a [curve](#curves). A node on it belongs to the layer.", "the ground, for the first"
    )
    value: Number = setting(..., "The value at its top.")
    gradient: Number = setting(0.0, "The increase for each metre below its top.")


class Layers(Parts):
    kind: Literal["layers"]
    layers: Annotated[list[LayerTable], Field(min_length=1)] = setting(
        ..., "A list, from the top down. Each layer covers those before it."
    )
    faults: list[Fault] | None = setting(None, "A list of faults that cut the layers.")

    @model_validator(mode="after")
    def _have_tops(self) -> Self:
        if any(layer.top is None for layer in self.layers[1:]):
            raise ValueError("every layer but the first needs a top")
        return self


class Uniform(Parts):
    kind: Literal["uniform"]
    value: Number = setting(..., "The value everywhere.")


class Gradient(Parts):
    kind: Literal["gradient"]
    top: Number = setting(..., "The value at the first row.")
    bottom: Number = setting(..., "The value at the last row.")


class Smoothed(Parts):
    kind: Literal["smoothed"]
    sigma: Positive | None = setting(None, "The standard deviation of a Gaussian, m. Give this or `length`.")
    length: Positive | None = setting(None, "The length of a [least-squares smoother](methods.md#smoothing), m.")
    keep_above: Number | None = setting(
        None, "Nodes shallower than this keep their true values, m. Use it for water that is known."
    )

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        self.require_one("sigma", "length")
        return self


class Gardner(Table):
    kind: Literal["gardner"]


class FromVp(Parts):
    kind: Literal["from_vp"]
    factor: Positive | None = setting(None, "The parameter is vp times this.")
    vp: Numbers | None = setting(None, "A rising list of vp, in place of `factor`.")
    values: Numbers | None = setting(
        None, "The parameter at each of those. Straight lines join them, and past the ends it is constant."
    )
    water: Number | None = setting(None, "Its value in the water, such as 0 for `vs`.")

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
    vp: Parameter | None = setting(None, "The speed of P waves, m/s.")
    vs: Parameter | None = setting(
        None,
        "The speed of S waves, m/s, for elastic and SH runs. It is 0 in a fluid, which stays a fluid. Elsewhere it "
        "is below 0.866 `vp`.",
    )
    rho: Parameter | None = setting(None, "Density, kg/m³.", "2000")
    q: Parameter | None = setting(
        None,
        "The [quality factor](physics.md#attenuation) of P waves. With neither `q` nor `qs`, nothing attenuates.",
        "`qs`",
    )
    qs: Parameter | None = setting(None, "The quality factor of S waves.", "`q`")
    epsilon: Parameter | None = setting(
        None, "[Thomsen's parameter](physics.md#anisotropy) for horizontal P waves.", "0"
    )
    delta: Parameter | None = setting(None, "Thomsen's parameter for P waves near the vertical.", "0")
    gamma: Parameter | None = setting(None, "Thomsen's parameter for horizontal SH waves.", "0")

    def given(self) -> dict[str, Parameter]:
        return {name: value for name, value in self if value is not None}


class ModelTable(Table):
    true: Parameters = setting(Parameters(), "The model that makes synthetic data. The inversion never sees it.")
    initial: Parameters = setting(Parameters(), "The start.")

    @property
    def names(self) -> list[str]:
        """Of the parameters that either has."""
        return list(self.true.given() | self.initial.given())
