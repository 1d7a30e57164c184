"""The table [inversion] and its stages."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import AfterValidator, Field

from fwi_cli.config.base import Count, NonNegative, Number, Positive, Table, forms
from fwi_cli.config.survey import Frequencies


def _ascending(pair: list[float]) -> list[float]:
    if pair[0] >= pair[1]:
        raise ValueError("the lower bound must come first, and be below the upper one")
    return pair


Interval = Annotated[list[Positive], Field(min_length=2, max_length=2), AfterValidator(_ascending)]


class Bounds(Table):
    unbuilt = ("vs", "rho", "q")
    vp: Interval | None = None


class Lengths(Table):
    x: NonNegative
    z: NonNegative


if TYPE_CHECKING:
    Smoothing = float | Lengths
else:
    Smoothing = forms("a length, or { x, z }", number=NonNegative, table=Lengths)


class StageSettings(Table):
    """The keys that a stage may override. None leaves the choice to [inversion], and then to the program."""

    optimizer: Literal["lbfgs", "nlcg", "steepest"] | None = None
    iterations: Count | None = None
    bounds: Bounds | None = None
    fixed_above: Number | None = None
    offset_power: Annotated[float, Field(ge=0, le=4)] | None = None
    illumination: Annotated[float, Field(ge=0, le=4)] | None = None
    smoothing: Smoothing | None = None
    tikhonov: NonNegative | None = None
    total_variation: NonNegative | None = None
    edge_contrast: Positive | None = None


class StageTable(StageSettings):
    frequencies: Frequencies | None = None
    lowpass: Positive | None = None


class InversionTable(StageSettings):
    unbuilt = ("schedule",)
    stages: Annotated[list[StageTable], Field(min_length=1)] | None = None
