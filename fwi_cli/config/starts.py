"""The kinds of starting model that are made from the data."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from fwi_cli.config.base import Number, Positive, Table, forms
from fwi_cli.config.inversion import Interval, Lengths
from fwi_cli.config.shapes import Parts, Top
from fwi_cli.config.survey import Frequencies


class Tomography(Parts):
    kind: Literal["tomography"]
    picks: str | None = None
    error: Positive | None = None
    lengths: Lengths | None = None
    bounds: Interval | None = None
    iterations: Annotated[int, Field(ge=1, le=1000)] = 25


class Flood(Table):
    top: Top | None = None
    value: Positive | None = None


class VelocityAnalysis(Parts):
    kind: Literal["velocity_analysis"]
    picks: str | None = None
    rounds: Annotated[int, Field(ge=0, le=20)] = 4
    length: Positive | None = None
    bounds: Interval | None = None
    flood: Flood | None = None


def _not_empty(pair: list[float]) -> list[float]:
    if pair[0] >= pair[1]:
        raise ValueError("these bounds are empty: the lower one must come first. To fix a value, give one number")
    return pair


Searched = Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(_not_empty)]
if TYPE_CHECKING:
    Span = float | list[float]
else:
    Span = forms("a number, or [lower, upper]", number=Number, list=Searched)


class SearchedLayer(Table):
    top: Span | None = None
    value: Span
    gradient: Span = 0.0


class Search(Parts):
    kind: Literal["search"]
    method: Literal["evolution", "annealing", "monte_carlo"] = "evolution"
    top: Span | None = None
    bottom: Span | None = None
    layers: Annotated[list[SearchedLayer], Field(min_length=1, max_length=20)] | None = None
    nodes: Annotated[list[Annotated[int, Field(ge=1, le=1000)]], Field(min_length=2, max_length=2)] | None = None
    bounds: Searched | None = None
    frequencies: Frequencies | None = None
    lowpass: Positive | None = None
    trials: Annotated[int, Field(ge=1, le=10**7)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.top is None and self.layers is None and self.nodes is None:
            raise ValueError("its bounds are empty: give top and bottom, or layers, or nodes and bounds")
        self.require_one("top", "layers", "nodes")
        if (self.top is None) != (self.bottom is None) or (self.nodes is None) != (self.bounds is None):
            raise ValueError("top goes with bottom, and nodes with bounds")
        if self.layers and [layer.top is not None for layer in self.layers] != [False] + [True] * (
            len(self.layers) - 1
        ):
            raise ValueError("every layer but the first needs a top, and the first takes none")
        return self


class DispersionStart(Parts):
    kind: Literal["dispersion"]


FromData = Tomography | VelocityAnalysis | Search | DispersionStart
