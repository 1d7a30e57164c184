"""The tables [grid] and [model]."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from fwi_cli.config.base import Number, Positive, Table, forms


class Origin(Table):
    unbuilt = ("y",)
    x: Number = 0.0
    z: Number = 0.0


class GridTable(Table):
    unbuilt = ("surface",)
    spacing: Positive
    shape: Annotated[list[Annotated[int, Field(ge=2, le=10**15)]], Field(min_length=2, max_length=2)] | None = None
    origin: Origin = Origin()


class FromFile(Table):
    file: str
    units: Literal["m/s", "km/s", "ft/s"] | None = None
    key: str | None = None


class LayerTable(Table):
    top: Number | None = None
    value: Positive
    gradient: Number = 0.0


class Layers(Table):
    kind: Literal["layers"]
    layers: Annotated[list[LayerTable], Field(min_length=1)]

    @model_validator(mode="after")
    def _tops_descend(self) -> Self:
        if any(layer.top is None for layer in self.layers[1:]):
            raise ValueError("every layer but the first needs a top")
        tops = [layer.top for layer in self.layers if layer.top is not None]
        if tops != sorted(set(tops)):
            raise ValueError(f"the tops are {tops}; list the layers from the top down")
        return self


class Gradient(Table):
    kind: Literal["gradient"]
    top: Positive
    bottom: Positive


class Smoothed(Table):
    kind: Literal["smoothed"]
    sigma: Positive
    keep_above: Number | None = None


if TYPE_CHECKING:
    Parameter = float | FromFile | Layers | Gradient | Smoothed
else:
    Parameter = forms(
        'a number, { file = "..." }, or a table whose kind is "layers", "gradient" or "smoothed"',
        number=Positive,
        file=FromFile,
        layers=Layers,
        gradient=Gradient,
        smoothed=Smoothed,
    )


class Parameters(Table):
    unbuilt = ("vs", "rho", "q")
    vp: Parameter | None = None

    def given(self) -> dict[str, Parameter]:
        return {name: value for name, value in self if value is not None}


class ModelTable(Table):
    true: Parameters = Parameters()
    initial: Parameters = Parameters()
